package gas

import (
	"encoding/csv"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/data"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/pipeline"
)

// A Node is a row of a network file.
type Node struct {
	Name     string
	Parent   string  // empty at the root
	Phi      float64 // the resistance of the pipe from the parent
	PMin     float64
	Loaded   bool // whether it has a load, with this Mean and SD
	Mean, SD float64
}

var networkColumns = []string{"node", "parent", "phi", "pmin", "mean", "sd"}

// ReadNetwork reads a table with the columns node, parent, phi, pmin, mean and
// sd, in any format that scenarios may have.
func ReadNetwork(path string, options pipeline.Options) (nodes []Node, err error) {
	format := tabular.Options{Delimiter: options.Delimiter, Decimal: options.Decimal, Encoding: options.Encoding, Sheet: options.Sheet}
	err = tabular.Use(path, format, tabular.Among(networkColumns...), func(r tabular.Reader) error {
		index, fields := tabular.NewIndex(r.Fields(), networkColumns), make([]int, len(networkColumns))
		for i, name := range networkColumns {
			if fields[i], err = index.Find(name); err != nil {
				return err
			}
		}
		records, err := r.Records(fields, []bool{false, false, true, true, true, true}, math.MaxInt)
		if err != nil {
			return err
		}
		for _, record := range records {
			node, err := parseNode(record.Cells)
			if err != nil {
				return fmt.Errorf("%s: %w", record.Place, err)
			}
			nodes = append(nodes, node)
		}
		_, err = newTree(nodes)
		return err
	})
	return nodes, err
}

func parseNode(cells []string) (Node, error) {
	node := Node{Name: cells[0], Parent: cells[1], Loaded: cells[4] != ""}
	if node.Name == "" {
		return node, errors.New("the node has no name")
	}
	needed := []bool{node.Parent != "", true, cells[5] != "", node.Loaded}
	for i, value := range []*float64{&node.Phi, &node.PMin, &node.Mean, &node.SD} {
		cell := cells[2+i]
		if cell == "" && needed[i] {
			return node, fmt.Errorf("node %q has no %s", node.Name, networkColumns[2+i])
		}
		var err error
		if *value, err = strconv.ParseFloat(cell, 64); err != nil && cell != "" {
			return node, fmt.Errorf("the %s of node %q is %q, which is not a number", networkColumns[2+i], node.Name, cell)
		}
	}
	return node, nil
}

// ParseNetwork reads the Definition of a gas model's Spec.
func ParseNetwork(definition string) ([]Node, error) {
	rows, err := csv.NewReader(strings.NewReader(definition)).ReadAll()
	if err != nil || len(rows) == 0 || !slices.Equal(rows[0], networkColumns) {
		return nil, errors.New("the stored gas network is damaged")
	}
	nodes := make([]Node, len(rows)-1)
	for i := 0; i < len(nodes) && err == nil; i++ {
		nodes[i], err = parseNode(rows[i+1])
	}
	return nodes, err
}

func defaultNetwork() []Node {
	text, _ := data.Files.ReadFile("gas12.csv")
	nodes, _ := ParseNetwork(string(text))
	return nodes
}

func definition(nodes []Node) string {
	rows := [][]string{networkColumns}
	for _, n := range nodes {
		row := []string{n.Name, n.Parent, fmt.Sprint(n.Phi), fmt.Sprint(n.PMin), "", ""}
		if n.Loaded {
			row[4], row[5] = fmt.Sprint(n.Mean), fmt.Sprint(n.SD)
		}
		rows = append(rows, row)
	}
	var text strings.Builder
	_ = csv.NewWriter(&text).WriteAll(rows) // a Builder does not fail
	return text.String()
}

// A tree is a network that has been checked.
type tree struct {
	nodes    []Node
	parent   []int
	children [][]int
	downward []int // the root first, and every node before its children
}

func newTree(nodes []Node) (*tree, error) {
	t := &tree{nodes: nodes, parent: make([]int, len(nodes)), children: make([][]int, len(nodes))}
	position, names := map[string]int{}, make([]string, len(nodes))
	for i, n := range nodes {
		if _, seen := position[n.Name]; seen {
			return nil, fmt.Errorf("node %q appears twice: in a tree it has one parent", n.Name)
		}
		position[n.Name], names[i] = i, n.Name
		for k, value := range []float64{n.Phi, n.PMin, math.Abs(n.Mean), n.SD} {
			if !(value >= 0) || math.IsInf(value, 1) {
				return nil, fmt.Errorf("the %s of node %q is %v: it must be finite and not negative", networkColumns[2+k], n.Name, value)
			}
		}
	}
	for i, n := range nodes {
		parent, known := position[n.Parent]
		switch {
		case n.Parent == "" && len(t.downward) > 0:
			return nil, fmt.Errorf("nodes %q and %q both have no parent: a tree has one root", names[t.downward[0]], n.Name)
		case n.Parent == "":
			t.parent[i], t.downward = -1, []int{i}
		case !known:
			return nil, fmt.Errorf("the parent of node %q is %q, which is not a node%s", n.Name, n.Parent, suggest.Hint(n.Parent, names))
		default:
			t.parent[i], t.children[parent] = parent, append(t.children[parent], i)
		}
	}
	for next := 0; next < len(t.downward); next++ {
		t.downward = append(t.downward, t.children[t.downward[next]]...)
	}
	if len(t.downward) < len(nodes) {
		return nil, t.cycle()
	}
	if !slices.ContainsFunc(nodes, func(n Node) bool { return n.Loaded }) {
		return nil, errors.New("no node of the network has a mean, so there is no load to serve")
	}
	return t, nil
}

func (t *tree) cycle() error {
	at := 0
	for slices.Contains(t.downward, at) {
		at++
	}
	for range t.nodes { // by then the walk is on the cycle
		at = t.parent[at]
	}
	names := []string{t.nodes[at].Name}
	for next := t.parent[at]; next != at; next = t.parent[next] {
		names = append(names, t.nodes[next].Name)
	}
	return fmt.Errorf("the network has a cycle, %s → %s: it must be a tree", strings.Join(names, " → "), names[0])
}
