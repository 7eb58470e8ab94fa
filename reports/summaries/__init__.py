"""The sentences and tables about a result that the terminal and the HTML pages share.

Whatever `dopusk report` shows is marked for translation. What only the analysis commands show is in English alone.
"""
