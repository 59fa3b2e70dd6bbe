"""The figures, tables and claims of the CHEMP paper, measured again. Run `python -m chemp_paper`.

T. L. Narasimhan and A. Chockalingam, "Channel hardening-exploiting message passing (CHEMP) receiver
in large-scale MIMO systems", IEEE J. Sel. Topics Signal Process. 8(5), 847-860, 2014.
"""

__all__: list[str] = []
