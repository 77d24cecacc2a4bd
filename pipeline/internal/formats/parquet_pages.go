package formats

import (
	"bufio"
	"io"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/encoding/thrift"
	"github.com/parquet-go/parquet-go/format"
)

// columnPages reads the pages of a column, through all row groups.
type columnPages struct {
	file   *parquet.File
	column int
	group  int
	open   parquet.Pages // of that group
	read   int           // data pages of that group
}

// next returns a page, or else the number of rows in a page that has nothing but nulls.
func (p *columnPages) next() (page parquet.Page, nullRows int, err error) {
	for groups := p.file.RowGroups(); p.group < len(groups); p.group++ {
		if p.open == nil {
			p.open, p.read = groups[p.group].ColumnChunks()[p.column].Pages(), 0
		}
		page, err = p.open.ReadPage()
		if err == io.EOF {
			p.close()
			continue
		}
		p.read++
		if err != nil {
			if rows, empty := p.lastWasEmpty(); empty {
				return nil, rows, nil
			}
		}
		return page, 0, err
	}
	return nil, 0, io.EOF
}

// lastWasEmpty recognises a page with no bytes of values. The format allows it in a
// compressed column, and the library hands it to a decompressor, which refuses it.
func (p *columnPages) lastWasEmpty() (rows int, empty bool) {
	chunk := p.file.Metadata().RowGroups[p.group].Columns[p.column].MetaData
	start := chunk.DataPageOffset
	if chunk.DictionaryPageOffset > 0 {
		start = min(start, chunk.DictionaryPageOffset)
	}
	content := bufio.NewReader(io.NewSectionReader(p.file, start, chunk.TotalCompressedSize))
	decoder := thrift.NewDecoder(new(thrift.CompactProtocol).NewReader(content))
	for seen := 0; ; {
		var header format.PageHeader
		if decoder.Decode(&header) != nil {
			return 0, false
		}
		if header.Type != format.DictionaryPage {
			seen++
		}
		if v2 := header.DataPageHeaderV2.V; seen == p.read && header.Type == format.DataPageV2 {
			levels := v2.DefinitionLevelsByteLength + v2.RepetitionLevelsByteLength
			return int(v2.NumRows), header.CompressedPageSize == levels && v2.NumNulls == v2.NumValues && int64(v2.NumRows) <= chunk.NumValues
		} else if seen == p.read {
			return 0, header.DataPageHeader.V.NumValues == 0
		} else if _, err := content.Discard(int(header.CompressedPageSize)); err != nil {
			return 0, false
		}
	}
}

func (p *columnPages) close() {
	if p.open != nil {
		p.open.Close()
		p.open = nil
	}
}
