"""Files as laboratories and agencies save them, read into tables with places.

A file is read in stages, and each has its modules:

1. `sources` opens it, with a module for each kind of file, and gives sheets of cells.
2. `layout` finds the table on a sheet, with `headers`, `labelled_rows`, `marked_cells` and
   `side_by_side`.
3. `columns` turns text into numbers, using what `cells` says about each cell.
4. `coordinates`, `measurements` and `times` give the columns their meaning, and `axes`,
   `roles` and `role_words` hold the names that they know.
5. `assembly` makes the table of samples. `locations` joins places that are listed apart, and
   `quality_control`, `analytes` and `wide` turn a row per result into a row per sample.

`samples` and `series` are the two entry points that put those stages together, and `outlines`
reads boundaries.
"""
