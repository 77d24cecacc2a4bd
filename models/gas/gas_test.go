package gas

import (
	"math"
	"slices"
	"testing"

	"github.com/chancery-opt/chancery/internal/testkit"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

const header = "node,parent,phi,pmin,mean,sd\n"

func TestAgainstTheFormulas(t *testing.T) {
	// A child comes before its parent, and b feeds gas in.
	nodes := testkit.Must(ReadNetwork(testkit.File(t, "net.csv", header+"b,a,2,5,-1,1\nroot,,0,1,,\na,root,3,2,4,1\n"), pipeline.Options{}))
	m, g := testkit.Must(New(Config{Network: nodes})), [][]float64{{0}, {0}, {0}}
	m.Constraints([]float64{6, 7, 8}, solver.Block{Len: 1, Columns: [][]float64{{-1}, {4}}}, g)
	h, top := []float64{27 - 2, 0, 27}, 25.0+25
	for i, pmax := range []float64{6, 7, 8} {
		testkit.Near(t, nodes[i].Name, g[i][0], top-h[i]-math.Pow(pmax, 2), 1e-12)
	}
}

func TestNetworksAsSpreadsheetsSaveThem(t *testing.T) {
	want := testkit.Must(ReadNetwork(testkit.File(t, "a.csv", header+"r,,0,1.5,,\nx,r,0.25,1,1200.5,3\n"), pipeline.Options{}))
	got, err := ReadNetwork(testkit.File(t, "b.csv", "\ufeffOur network;;;;;\r\n\r\nNode; Parent ;PHI;pmin;mean;sd\r\nr;;0;1,5;;\r\nx;r;0,25;1;1.200,5;3\r\n"), pipeline.Options{})
	if err != nil || !slices.Equal(got, want) {
		t.Fatal(got, err)
	}
}

func TestBadNetworks(t *testing.T) {
	for rows, words := range map[string][]string{
		"r,,0,1,,\na,b,1,1,1,1\nb,a,1,1,1,1\n": {"cycle", "a → b"},
		"a,a,1,1,1,1\n":                        {"cycle"},
		"r,,0,1,,\ns,,0,1,1,1\n":               {"one root"},
		"root,,0,1,,\na,rot,1,1,1,1\n":         {`"rot"`, `did you mean "root"`},
		"r,,0,1,,\nr,r,1,1,1,1\n":              {"twice"},
		"r,,0,1,,\na,r,x,1,1,1\n":              {"line 3", "phi"},
		"r,,0,1,,\na,r,1,1,1,-1\n":             {"sd", "negative"},
		"r,,0,1,,\n":                           {"no load"},
	} {
		_, err := ReadNetwork(testkit.File(t, "net.csv", header+rows), pipeline.Options{})
		testkit.Refused(t, err, append(words, "net.csv")...)
	}
}

func BenchmarkKernels(b *testing.B) {
	const tile = 256
	m := testkit.Must(New(Default()))
	block, g := solver.NewBlock(m.Spec().Columns, tile), solver.NewBlock(make([]solver.Column, len(m.nodes)), tile).Columns
	_ = pipeline.Fill(m, m.Spec().Columns, pipeline.Plan{}, 0, block, new(pipeline.Draws))
	pmax := m.Spec().Decisions[0].Start
	testkit.AtAllLevels(b, "gas", func() { m.Constraints(pmax, block, g) })
}
