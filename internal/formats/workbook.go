package formats

import (
	"github.com/xuri/excelize/v2"

	"github.com/chancery-opt/chancery/internal/tabular"
)

type workbook struct{ file *excelize.File }

func (formats) OpenWorkbook(path string) (tabular.Workbook, error) {
	var book workbook
	return &book, damaged("xlsx", func() (err error) {
		book.file, err = excelize.OpenFile(path, excelize.Options{RawCellValue: true})
		return err
	})
}

func (b *workbook) Sheets() []string { return b.file.GetSheetList() }
func (b *workbook) Close() error     { return b.file.Close() }

func (b *workbook) Visible(sheet string) bool {
	visible, _ := b.file.GetSheetVisible(sheet)
	return visible
}

func (b *workbook) IsNumber(sheet string, row, column int) bool {
	cell, _ := excelize.CoordinatesToCellName(column, row)
	kind, _ := b.file.GetCellType(sheet, cell)
	return kind == excelize.CellTypeNumber || kind == excelize.CellTypeUnset
}

func (b *workbook) Rows(sheet string, visit func(number int, cells []string) error) error {
	rows, err := b.file.Rows(sheet)
	if err != nil {
		return err
	}
	defer rows.Close()
	for number := 1; rows.Next(); number++ {
		cells, err := rows.Columns(excelize.Options{RawCellValue: true})
		if err == nil {
			err = visit(number, cells)
		}
		if err != nil {
			return err
		}
	}
	return rows.Error()
}
