"""Files as laboratories and agencies save them, read into tables with places."""
