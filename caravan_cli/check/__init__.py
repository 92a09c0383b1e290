"""The last stage, which looks at a finished fit and says what the user should know."""
