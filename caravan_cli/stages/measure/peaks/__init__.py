"""Measure peaks and the baseline under them.

Start with `table`. `survey` decides from the estimate which peaks there are, and outlines them.
`measuring` then fits each group, and `baseline` joins what the peaks leave. A line is the model of
one peak. The constants marked as tuned were set by trial on the synthetic spectra of
`benchmarks/measuring.py`, and on real recordings with the peak tables of their instruments.
"""
