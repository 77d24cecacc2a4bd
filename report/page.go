package report

import (
	"cmp"
	"context"
	"fmt"
	"html"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/live"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models/picture"
)

// A Table is cells of text, with the methods Add, String and HTML.
type Table = table.Table

// A Section is any result that shows itself as HTML, which it must have escaped.
type Section interface{ HTML() string }

// A Page is a summary, then charts, details and its provenance. Any of them may be empty.
type Page struct {
	Title      string
	Subtitle   string
	Summary    Section
	Charts     []Chart
	Details    []Section
	Provenance *Provenance
}

// Illustrated makes a page of a result that describes its own charts, as fitted laws do.
func Illustrated(title string, result interface {
	Section
	Figures() []picture.Figure
}) Page {
	page := Page{Title: title, Summary: result}
	for _, figure := range result.Figures() {
		page.Charts = append(page.Charts, Chart(figure))
	}
	return page
}

// String is the summary, for a terminal.
func (p Page) String() string {
	if summary, ok := p.Summary.(fmt.Stringer); ok {
		return summary.String()
	}
	return fmt.Sprintf("%s (%d charts)", table.Printable(p.Title), len(p.Charts))
}

// HTML is the page as a part of a notebook. Its charts are images, as Jupyter
// strips inline SVG from a notebook that it has not been told to trust.
func (p Page) HTML() string {
	return p.body(func(c Chart) string { return c.image(440) })
}

// CheckDisplay says why one of the charts cannot be drawn.
func (p Page) CheckDisplay() (err error) {
	for _, c := range p.Charts {
		err = cmp.Or(err, c.CheckDisplay())
	}
	return err
}

func (p Page) body(draw func(Chart) string) string {
	pictures := make([]string, len(p.Charts))
	err := parallel.For(context.Background(), len(pictures), parallel.Threads(0), func(_, i int) error {
		pictures[i] = draw(p.Charts[i])
		return nil
	})
	if err != nil { // a chart shows its own faults, so this is none of the user's
		panic(err)
	}
	var b strings.Builder
	charts := func(places ...picture.Place) {
		const chart = `<div class="chart" style="display:inline-block;vertical-align:top;max-width:440px">%s<p class="note">%s</p></div>` + "\n"
		b.WriteString(`<div class="charts">`)
		for _, place := range places {
			for i, c := range p.Charts {
				if c.Place == place {
					fmt.Fprintf(&b, chart, pictures[i], html.EscapeString(c.Caption))
				}
			}
		}
		b.WriteString("</div>")
	}
	if p.Summary != nil {
		fmt.Fprintf(&b, `<div class="summary">%s</div>`, p.Summary.HTML())
	}
	charts(picture.Answer, picture.Evidence)
	b.WriteString(`<div class="details">`)
	for _, section := range p.Details {
		b.WriteString(section.HTML())
	}
	b.WriteString("</div>")
	charts(picture.Appendix)
	if p.Provenance != nil {
		fmt.Fprintf(&b, `<div class="provenance">%s</div>`, p.Provenance.HTML())
	}
	return b.String()
}

// Save writes a self-contained HTML file, which appears only when it is whole. A page of one chart can also be saved as that can.
func (p Page) Save(path string) error { return live.Heeded(p.save(path)) }

func (p Page) save(path string) error {
	write := func() error {
		if isPicture(path) && len(p.Charts) != 1 {
			return fmt.Errorf("%s can hold one chart, and the page has %d: save it as .html, or save one of its Charts", path, len(p.Charts))
		}
		if isPicture(path) {
			return p.Charts[0].Save(path)
		}
		return atomicfile.WriteBytes(path, fmt.Appendf(nil, document, html.EscapeString(p.Title), html.EscapeString(p.Subtitle), p.body(Chart.SVG)))
	}
	// A notebook's summary knows the files that it came from.
	if summary, ok := p.Summary.(interface {
		Guard(string, func() error) error
	}); ok {
		return summary.Guard(path, write)
	}
	return write()
}

// wrapped is the style of a class of tables whose rows wrap.
func wrapped(class string) string {
	return strings.ReplaceAll(`& thead { display: none } & table, & tbody { display: block }
& tr { display: flex; flex-wrap: wrap; border-bottom: 1px solid #9aa3ad }
& td { border: 0; text-align: left !important; max-width: 100%%; box-sizing: border-box; overflow-wrap: anywhere } & td:empty { display: none }
& td::before { content: attr(data-heading); display: block; color: #555d66; font-size: .75rem }`, "&", class)
}

var document = `<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>%[1]s</title>
<style>
body { font: 15px/1.45 system-ui, "Liberation Sans", sans-serif; color: #222830; background: #fff; max-width: 1080px; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.5rem; margin: 0 }
.table { overflow-x: auto; margin: 0 0 1rem }
.title { margin: .4rem 0 }
.summary > .table:first-child > p:first-child { font-size: 1.2rem; color: inherit; background: #eef4f9; border-left: 4px solid #0072b2; padding: .7rem 1rem; margin: .6rem 0 1rem }
.summary > .table:first-child b { font-weight: normal }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .2rem .8rem; border-bottom: 1px solid #e4e7eb; white-space: pre-wrap }
th { border-bottom-color: #222830 }
.note { color: #555d66; font-size: .9rem; margin: .25rem 0 }
.charts { display: grid; grid-template-columns: repeat(auto-fill, minmax(min(100%%, 440px), 1fr)); gap: 1.2rem 2rem; margin: 1.5rem 0 }
.chart { max-width: none !important }
.chart svg { width: 100%%; height: auto }
.details { display: flex; flex-wrap: wrap; gap: 0 3rem }
.details > * { max-width: 100%% }
.provenance { border-top: 1px solid #222830; margin-top: 1.5rem; font-size: .9rem }
.provenance td, td[style*=left] { overflow-wrap: break-word; max-width: 42vw }
.provenance td { overflow-wrap: anywhere; min-width: 5rem; max-width: none }
pre { white-space: pre-wrap; background: #f5f6f8; padding: .6rem .8rem; margin: 0 0 1rem; font-size: .85rem }
/* Where a table does not fit, each row wraps, and each cell has its heading above it. */
@media screen and (max-width: 760px) { th, td { padding: .2rem .4rem } ` + wrapped(".wide") + ` }
@media screen and (max-width: 960px) { ` + wrapped(".widest") + ` }
@media print {
body { font-size: 11px; margin: 0; max-width: none }
html { font-size: 12px }
th, td { padding: .15rem .4rem }
.table { overflow: visible }
.charts { grid-template-columns: 1fr 1fr }
.chart, tr { break-inside: avoid }
.title { break-after: avoid }
` + wrapped(".widest") + `
}
</style></head>
<body><h1>%[1]s</h1><p class="note">%[2]s</p>
%[3]s
</body></html>
`
