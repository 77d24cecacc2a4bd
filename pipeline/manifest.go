package pipeline

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/zeebo/xxh3"

	"github.com/chancery-opt/chancery/internal/vec"
	"github.com/chancery-opt/chancery/solver"
)

// formatVersion covers the manifest, the hash and the values that a seed gives.
const formatVersion = 2

const manifestKey = "chancery.manifest"

// A Plan names scenarios First to First+Rows-1 of a stream of a seed.
type Plan struct {
	Rows     int      `json:"rows"`
	Seed     uint64   `json:"seed"`
	Stream   Stream   `json:"stream"`
	First    int      `json:"first,omitempty"`
	Sampling Sampling `json:"sampling,omitempty"` // plain by default
	// Total is the number of rows that a Latin hypercube is for, if the plan has only some of them.
	Total int `json:"total,omitempty"`
}

// Check returns what is wrong with the plan.
func (p Plan) Check() error {
	if p.Rows < 1 || p.First < 0 || p.Rows > vec.MaxRows-p.First {
		return fmt.Errorf("the number of scenarios is %d: it must be from 1 to 2^56", p.Rows)
	}
	return p.checkSampling()
}

// Overlaps reports whether two plans share a scenario.
func (p Plan) Overlaps(other Plan) bool {
	return p.Seed == other.Seed && p.Stream == other.Stream && p.Sampling.stored() == other.Sampling.stored() && p.First < other.First+other.Rows && other.First < p.First+p.Rows
}

// An Origin identifies a problem.
type Origin struct {
	Model      string            `json:"model"`
	Constants  map[string]string `json:"constants,omitempty"`
	Definition string            `json:"definition,omitempty"` // a problem file or a network
}

// OriginOf identifies the problem that spec describes.
func OriginOf(spec solver.Spec) Origin { return Origin{spec.Name, spec.Constants, spec.Definition} }

// Difference says how o differs from the problem at hand, or returns "".
func (o Origin) Difference(now Origin) string {
	if o.Model != now.Model && (o.Definition == "" || o.Definition != now.Definition) {
		return fmt.Sprintf("the problem %q, not %q", o.Model, now.Model)
	}
	var changes []string
	names := slices.Concat(slices.Collect(maps.Keys(o.Constants)), slices.Collect(maps.Keys(now.Constants)))
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		describe := func(constants map[string]string) string {
			if value, set := constants[name]; set {
				return name + "=" + value
			}
			return "the default " + name
		}
		if o.Constants[name] != now.Constants[name] {
			changes = append(changes, describe(o.Constants)+", not "+describe(now.Constants))
		}
	}
	switch {
	case len(changes) > 0:
		return "other constants (" + strings.Join(changes, "; ") + ")"
	case o.Definition != now.Definition:
		return fmt.Sprintf("another definition of %q", o.Model)
	}
	return ""
}

// A Manifest is all that it takes to make a dataset again.
type Manifest struct {
	Version int `json:"format_version"`
	Origin
	Plan
	Shard *Shard `json:"shard,omitempty"`
	// Mixture is what importance sampling drew from. Each row then has a weight.
	Mixture *Mixture `json:"mixture,omitempty"`
	// Recipe is set for observed data, which has no Origin, and no Plan but its Rows.
	Recipe *Recipe `json:"recipe,omitempty"`
	// Parent is the hash of the dataset that this one is a variation of.
	Parent string `json:"parent,omitempty"`
	// Keys has a hash of the labels of each column that has any, since its elements are stored by position.
	Keys map[string]string `json:"keys,omitempty"`
	// Hash depends on the columns' names and values, and not on the file's format.
	Hash string `json:"hash"`
}

func keysOf(columns []solver.Column) (keys map[string]string) {
	for _, c := range columns {
		if c.Labels != nil && keys == nil {
			keys = map[string]string{}
		}
		if c.Labels != nil {
			keys[c.Name] = hashText(strings.Join(c.Labels, "\n"))
		}
	}
	return keys
}

// checkKeys refuses columns whose elements now belong to other keys.
func (m *Manifest) checkKeys(columns []solver.Column) error {
	now := keysOf(columns)
	for _, c := range columns {
		if m != nil && c.Use != solver.Nowhere && m.Keys[c.Name] != "" && now[c.Name] != "" && m.Keys[c.Name] != now[c.Name] {
			return fmt.Errorf("%s was drawn for other rows of its table, or for another order of them: sample again", c.Name)
		}
	}
	return nil
}

// Flaw says what is wrong with the values that the manifest's format version drew for the problem, or returns "".
func (m *Manifest) Flaw(spec solver.Spec) string {
	if m == nil || m.Version > 1 || spec.Redrawn == "" || m.Difference(OriginOf(spec)) != "" {
		return ""
	}
	return "the dataset has format version 1, in which " + spec.Redrawn + ": sample it again for the right values"
}

// parseManifest returns nil for a file that has none.
func parseManifest(text string) (*Manifest, error) {
	if text == "" || text == "null" {
		return nil, nil
	}
	var version struct {
		Version int `json:"format_version"`
	}
	if json.Unmarshal([]byte(text), &version) == nil && version.Version > formatVersion {
		return nil, fmt.Errorf("the dataset has format version %d, and this Chancery knows %d: upgrade it", version.Version, formatVersion)
	}
	m := new(Manifest)
	if err := json.Unmarshal([]byte(text), m); err != nil {
		return nil, fmt.Errorf("the manifest is damaged: %w", err)
	}
	return m, nil
}

func (m *Manifest) String() string {
	text, _ := json.Marshal(m)
	return string(text)
}

// A digest is XXH3-128 of each column's little-endian values, row after row, and
// then of the lines "name width digest" in order of name.
type digest struct {
	columns []solver.Column
	hashers []*xxh3.Hasher
}

func newDigest(columns []solver.Column) *digest {
	d := &digest{columns: columns}
	for range columns {
		d.hashers = append(d.hashers, xxh3.New())
	}
	return d
}

func (d *digest) add(columns [][]float64) {
	for c, values := range columns {
		d.hashers[c].Write(vec.Bytes(values))
	}
}

func (d *digest) sum() string {
	var lines []string
	for c, column := range d.columns {
		lines = append(lines, fmt.Sprintf("%s %d %x\n", column.Name, column.Width(), d.hashers[c].Sum128().Bytes()))
	}
	slices.Sort(lines)
	return hashText(strings.Join(lines, ""))
}

func hashText(text string) string { return fmt.Sprintf("xxh3:%x", xxh3.HashString128(text).Bytes()) }
