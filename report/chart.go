package report

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"html"
	"math"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/live"
	"github.com/chancery-opt/chancery/internal/table"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/report/internal/drawing"
)

// A Chart is a figure that can draw itself. Points that are not finite are left out, a series with no X
// is drawn against its index, and bars that would cover one another stand side by side.
type Chart picture.Figure

// String is the title, for where no picture can be shown.
func (c Chart) String() string { return "Chart: " + table.Printable(c.Title) }

// SVG draws the chart. If that fails, the picture says why.
func (c Chart) SVG() string { return drawing.SVG(picture.Figure(c)) }

// Markdown has the chart as an image, as Jupyter shows no SVG in a notebook that it has not been told to trust.
func (c Chart) Markdown() string { return c.image(520) }

func (c Chart) image(width int) string {
	return fmt.Sprintf(`<img alt="%s" width="%d" src="data:image/svg+xml;base64,%s">`, html.EscapeString(strings.Join(strings.Fields(c.Title), " ")), width, base64.StdEncoding.EncodeToString([]byte(c.SVG())))
}

// Save writes the chart as .svg, .png, .pdf or .html. The file appears only when it is whole.
func (c Chart) Save(path string) error { return live.Heeded(c.save(path)) }

func (c Chart) save(path string) error {
	if err := c.CheckDisplay(); err != nil {
		return err
	}
	switch format := formatOf(path); format {
	case "html":
		return Page{Title: c.Title, Charts: []Chart{c}}.Save(path)
	case "svg":
		return atomicfile.WriteBytes(path, []byte(c.SVG()))
	case "png", "pdf":
		content, err := drawing.Encode(picture.Figure(c), format)
		if err != nil {
			return err
		}
		return atomicfile.WriteBytes(path, content)
	}
	return fmt.Errorf("cannot tell the format of %s: a chart's name must end in .svg, .png, .pdf or .html", path)
}

func formatOf(path string) string {
	return strings.ToLower(strings.TrimPrefix(filepath.Ext(path), "."))
}

func isPicture(path string) bool {
	return slices.Contains([]string{"svg", "png", "pdf"}, formatOf(path))
}

// CheckDisplay says why the chart cannot be drawn. In a notebook that fails the cell.
func (c Chart) CheckDisplay() error { return drawing.Check(picture.Figure(c)) }

// Histogram returns bars of the share of values in about so many bins, which have
// round edges. The outermost thousandth of the values on each side is left out.
func Histogram(name string, values []float64, bins int) picture.Series {
	return histogram(name, values, bins, len(values)/1000)
}

func histogram(name string, values []float64, bins, trimmed int) picture.Series {
	series := picture.Series{Name: name, Kind: picture.Bars}
	sorted := slices.DeleteFunc(slices.Sorted(slices.Values(values)), func(v float64) bool { return !(math.Abs(v) < 1e300) })
	if len(sorted) == 0 {
		return series
	}
	trimmed = min(trimmed, len(sorted)/1000)
	sorted = sorted[trimmed : len(sorted)-trimmed]
	low, high := sorted[0], sorted[len(sorted)-1]
	width := drawing.RoundStep(cmp.Or(max(high-low, 1e-9*math.Abs(low)), 1) / float64(max(bins, 1)) / 1.4)
	binOf := func(v float64) float64 { return math.Ceil(v/width - 1e-9) }
	first := binOf(low)
	for i := range max(int(binOf(high)-first)+1, 2) {
		series.X, series.Y = append(series.X, (first+float64(i)-0.5)*width), append(series.Y, 0)
	}
	for _, v := range sorted {
		series.Y[int(binOf(v)-first)] += 1 / float64(len(values))
	}
	return series
}
