"""Results as JSON and as English text for the terminal.

The sentences and tables that the HTML pages show too come from `reports.summaries`.
"""
