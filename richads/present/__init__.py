"""Results as display tables, Altair charts and the HTML report. Pages and commands share them."""
