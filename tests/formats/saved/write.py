"""Saves one small table as other programs do. Needs pandas, pyarrow, polars, openpyxl and xlwt."""

import datetime

import pandas as pd
import polars as pl
import xlwt

table = pd.DataFrame(
    {
        "id": ["p1", "p2", "p3"],
        "dose": pd.Series([0.5, 1.25, -3.0], dtype="float32"),
        "visits": [3, 1, 3],
        "smoker": [True, False, True],
        "site": pd.Categorical(["north", "south", "north"]),
        "seen": [datetime.datetime(2020, 1, day) for day in (1, 2, 3)],
        "y": [1e-300, 0.1, 2.0],
    }
)
table.set_index("id").rename_axis(None).to_parquet("pandas.parquet")
doses = pd.DataFrame({"dose": [0.5, 1.5, 2.5]})
doses.set_axis(pd.RangeIndex(160, 130, -10, name="id")).to_parquet("range-index.parquet")
doses.set_axis(pd.Index([160, 157, 140], name="id")).to_parquet("named-index.parquet")
pl.from_pandas(table).write_parquet("polars.parquet")
with pd.ExcelWriter("openpyxl.xlsx") as book:
    pd.DataFrame({"Read me": ["The table is on the next sheet"]}).to_excel(book, index=False)
    table.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)

old = xlwt.Workbook()
sheet, date = old.add_sheet("Data"), xlwt.easyxf(num_format_str="YYYY-MM-DD")
for row, values in enumerate([table.columns, *table.astype(object).to_numpy()]):
    for column, value in enumerate(values):
        sheet.write(row, column, value, date if column == 5 else xlwt.Style.default_style)
old.save("xlwt.xls")

with pd.ExcelWriter("two-sheets.xlsx") as book:
    genes = pd.DataFrame({"id": ["p1", "p2", "p3"], "a": [0.5, 0.75, 0.25]})
    genes.to_excel(book, sheet_name="Genes", index=False)
    outcome = pd.DataFrame({"id": ["p3", "p2", "p1"], "y": [4.0, 2.5, 1.5]})
    outcome.to_excel(book, sheet_name="Outcome", index=False)
