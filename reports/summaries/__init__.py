"""The sentences and tables about a result that the terminal and the HTML pages share."""
