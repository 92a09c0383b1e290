"""The stage that turns the rows of an input into a `Series`: ordered, weighted and on a grid."""
