package formats

import (
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/chancery-opt/chancery/internal/tabular"
)

// readStyles finds the styles that show a number as a date or a time.
func (b *workbook) readStyles(parts []relation) error {
	at := slices.IndexFunc(parts, func(r relation) bool { return strings.HasSuffix(r.Type, "/styles") })
	if at < 0 || b.find(parts[at].Target) == nil {
		return nil
	}
	type format struct {
		ID   int    `xml:"numFmtId,attr"`
		Code string `xml:"formatCode,attr"`
	}
	var sheet struct {
		Formats []format `xml:"numFmts>numFmt"`
		Styles  []format `xml:"cellXfs>xf"`
	}
	if err := b.decode(parts[at].Target, &sheet); err != nil {
		return err
	}
	own := map[int]tabular.CellKind{}
	for _, f := range sheet.Formats {
		own[f.ID] = kindOfFormat(f.Code)
	}
	for _, style := range sheet.Styles {
		kind, ok := own[style.ID]
		if !ok {
			kind = kindOfBuiltIn(style.ID)
		}
		b.styles = append(b.styles, kind)
	}
	return nil
}

// kindOfBuiltIn knows the numbered formats, with those of East Asia. Those of minutes and seconds alone are durations.
func kindOfBuiltIn(id int) tabular.CellKind {
	switch {
	case id >= 18 && id <= 21, id == 32, id == 33:
		return tabular.TimeCell
	case id >= 14 && id <= 22, id >= 27 && id <= 36, id >= 50 && id <= 58:
		return tabular.DateCell
	}
	return tabular.NumberCell
}

// literals are the parts of a format that show as they are, or set a colour or a language.
var literals = sync.OnceValue(func() *regexp.Regexp { return regexp.MustCompile(`"[^"]*"|[\\_*].|\[[^\]]*\]|general|am/pm`) })

func kindOfFormat(code string) tabular.CellKind {
	code = strings.ToLower(code)
	elapsed := strings.Contains(code, "[h") || strings.Contains(code, "[m]") || strings.Contains(code, "[mm]") || strings.Contains(code, "[s")
	code, _, _ = strings.Cut(literals().ReplaceAllString(code, ""), ";")
	switch {
	case elapsed:
	case strings.ContainsAny(code, "yd"), strings.Contains(code, "m") && !strings.ContainsAny(code, "hs0#"):
		return tabular.DateCell
	case strings.Contains(code, "h"):
		return tabular.TimeCell
	}
	return tabular.NumberCell
}
