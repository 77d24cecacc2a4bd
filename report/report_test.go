package report_test

import (
	"encoding/xml"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/models"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/models/picture"
	"github.com/chancery-opt/chancery/report"
	"github.com/chancery-opt/chancery/study"
)

func ExampleTable() {
	table := report.Table{Header: []string{"scenarios", "profit"}}
	table.Add(100_000, 2.7312345)
	fmt.Println(table)
	// Output:
	//   scenarios   profit
	//     100,000  2.73123
}

func wellFormed(t *testing.T, chart report.Chart) {
	t.Helper()
	svg := chart.SVG()
	if strings.Contains(svg, "cannot be drawn") || strings.Contains(svg, "NaN") || regexp.MustCompile(`>[^<]*\d{11}`).MatchString(svg) {
		t.Fatal(chart.Title, svg)
	}
	for decoder := xml.NewDecoder(strings.NewReader(svg)); ; {
		if _, err := decoder.Token(); err == io.EOF {
			return
		} else if err != nil {
			t.Fatal(chart.Title, err)
		}
	}
}

func saved(t *testing.T, page report.Page, words ...string) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "report.html")
	if err := page.Save(path); err != nil {
		t.Fatal(err)
	}
	html := string(testkit.Must(os.ReadFile(path)))
	if strings.Contains(html+page.HTML(), "<script") || regexp.MustCompile(`(src|href)="http`).MatchString(html) {
		t.Fatal("the page is not escaped, or not self-contained")
	}
	for _, word := range words {
		if !strings.Contains(html, word) {
			t.Errorf("the page lacks %q", word)
		}
	}
	for _, chart := range page.Charts {
		wellFormed(t, chart)
	}
}

var hostile = testkit.Must(formula.Parse("<script>", `minimize = "sum(x)"
decisions.x = { size = 3, unit = "<script>" }
random.w = "normal(0, 1)"
chance = [{ name = "</svg><script>&\u0001", risk = 0.1, hold = ["x >= w"] }]`, formula.Options{}))

func TestRunPages(t *testing.T) {
	for name, own := range map[string]string{"fishing": "Fishing rate", "separator": "Particle paths", "gas": "pressure bounds", "": "&lt;script&gt;"} {
		var model models.Model = hostile
		if name != "" {
			model = testkit.Must(models.Load(name, models.Options{}))
		}
		solution := testkit.Must(study.Run(t.Context(), model, study.Options{Scenarios: 2000, Fresh: 5000}))
		saved(t, testkit.Must(report.Run(t.Context(), model, solution, nil)), own, "Solved.", "out-of-sample", "Convergence", "Distribution of g", "Worst scenarios")
	}
}

func TestStudyPages(t *testing.T) {
	for words, design := range map[string]study.Design{
		"Objective by sample size": {Kind: study.Size, Sizes: []int{20, 200}, Replications: 2},
		"The frontier":             {Kind: study.Frontier, Points: 3},
		"sgd 10":                   {Kind: study.Minibatch, Minibatches: []int{10}, Epochs: []int{1}},
	} {
		options := study.Options{Fresh: 1000}
		if design.Kind != study.Size {
			options.Scenarios = 500
		}
		saved(t, report.Study(testkit.Must(testkit.Must(study.New(hostile, design, options)).Run(t.Context(), ""))), words, "allowed")
	}
}

func TestChartsOfAwkwardData(t *testing.T) {
	for _, values := range [][]float64{nil, {0}, {5, 5}, {math.NaN(), math.Inf(1), 1}, {-1e200, 1e200}, {1, 1 + 1e-15}, {1e-200, 3e-200}} {
		for kind := picture.Line; kind <= picture.Vertical; kind++ {
			series := picture.Series{Name: "a", Kind: kind, X: values, Y: values, Low: values, High: values}
			wellFormed(t, report.Chart{Y: picture.Axis{Log: kind%2 == 1}, Series: []picture.Series{series}})
		}
		wellFormed(t, report.Chart{Series: []picture.Series{report.Histogram("h", values, 10)}})
	}
}

func TestASeriesNeedsNoXButOneLength(t *testing.T) {
	draw := func(series ...picture.Series) report.Chart { return report.Chart{Series: series} }
	y := []float64{3, 1, 2}
	if draw(picture.Series{Y: y}).SVG() != draw(picture.Series{X: []float64{0, 1, 2}, Y: y}).SVG() {
		t.Error("Y alone is not drawn against its index")
	}
	uneven := draw(picture.Series{Name: "cost", X: []float64{0, 1}, Y: y})
	if err := uneven.CheckDisplay(); err == nil || !strings.Contains(err.Error(), "2 values of X, and 3 of Y") || !strings.Contains(uneven.SVG(), "cannot be drawn") {
		t.Error(err)
	}
	names := []string{"north", "south", "west"}
	bars := draw(picture.Series{Name: "old", Kind: picture.Bars, Y: y, Labels: names}, picture.Series{Name: "new", Kind: picture.Bars, Y: y, Labels: names})
	wellFormed(t, bars)
	for _, name := range append(names, "old", "new") {
		if !strings.Contains(bars.SVG(), ">"+name+"<") {
			t.Error(name, "is not named")
		}
	}
	seen := map[string]bool{}
	for _, outline := range regexp.MustCompile(`<path d="([^"]*Z)"`).FindAllStringSubmatch(bars.SVG(), -1) {
		seen[outline[1]] = true
	}
	if len(seen) < 2*len(y) {
		t.Error("bars of the same height cover one another:", len(seen), "outlines")
	}
}
