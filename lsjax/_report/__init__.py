"""Results, their plots and the HTML page. Works on tables and knows no model."""
