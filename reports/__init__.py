"""Reports as one printable HTML file (docs/report.md), and exports of sessions.

A module such as `cell` or `experiment` turns a result into the `blocks` of a page, whose texts are not yet in any
language. `page` then writes those blocks as HTML in one language.
"""
