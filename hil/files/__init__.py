"""Text and tables as editors, spreadsheets and instruments save them."""
