// Package formula makes a model of a problem file: TOML with formulas, as
// docs/problem-files.md describes. The formulas are compiled once to vector code
// with exact gradients.
package formula

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"

	"github.com/chancery-opt/chancery/internal/joint"
	"github.com/chancery-opt/chancery/internal/portable"
	"github.com/chancery-opt/chancery/internal/recourse"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/internal/tracing"
	"github.com/chancery-opt/chancery/models/internal/expr"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// Options adapt a problem file.
type Options struct {
	// Set replaces constants. Each value is a formula.
	Set map[string]string
	// Data is the file of scenarios, if there is one: a pattern of columns is
	// matched against its header, which is read with Reading.
	Data    string
	Reading pipeline.Options
	// Fields takes the place of Data, for scenarios that are in memory. So does Header, which has only their names.
	Fields []pipeline.Field
	Header []string
	// Columns replaces what a variable's pattern would match. Give it the Columns
	// of a solution, to validate that on a file with more or other columns.
	Columns map[string][]string
	// Draw names the random variables that [pipeline.OpenBeside] is to draw beside the data. The model then samples only those.
	Draw []string

	groups   map[string][]float64 // for each [[chance]] with by, its values; see Model.On
	texts    map[float64]string   // for those of the values that are codes of text
	warnings []string             // of what Model.On has found in the rows
	previous map[string][]float64 // see Model.After
	shown    *tracing.Request
	heading  func() heading // of the data, as an earlier compilation has found it
}

// A Model is a solver.Model with gradients and a sampler.
type Model struct {
	offer
	stages
	showing
	values            []solver.Column // see Trace
	valuesProgram     *expr.Program
	spec              solver.Spec
	objective         func() *expr.Program
	constraints       *expr.Program
	objectiveGradient func() *expr.Program
	chanceGradients   func() []*expr.Program
	pieces            func() []pieces       // for each chance constraint; compiled when first needed
	joint             map[bool]jointProgram // by whether it has the gradient
	linear            *solver.LinearForm
	factors           *expr.Program
	composition       *solver.Composition
	sampling          func() *expr.Program
	streaming
	beside     bool // sampling reads the columns that it does not draw
	banks      []bank
	stored     []int // the variable behind each column
	variables  int
	drawn      []int // the columns that the outputs of sampling fill
	files      []string
	readHeader bool // of the file of scenarios
	file       string
	survey     *survey
	// again compiles the same problem with other options, and reads no file.
	again func(change func(*Options)) (*Model, error)
}

// Load reads a problem file.
func Load(path string, options Options) (*Model, error) {
	if info, err := os.Stat(path); err == nil && info.Size() > maxFileBytes {
		return nil, fmt.Errorf("%s has %d bytes, and the limit for a problem file is %d", path, info.Size(), maxFileBytes)
	}
	text, err := tabular.ReadText(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, text, options)
}

// Parse compiles the text of a problem file. name stands for it in errors and results.
// The same text and options may give the very same model again, since nothing changes one.
func Parse(name, text string, options Options) (*Model, error) {
	key := keyFor(name, text, options)
	if m := recall(key); m != nil {
		return m, nil
	}
	m, err := parse(name, text, options, 0)
	if err == nil && m.files == nil && !m.readHeader {
		remember(key, m)
	}
	return m, err
}

// SamplerOfFormat returns a sampler that draws what a dataset of an earlier format
// version holds, faults included. [pipeline.Regenerate] calls it.
func (m *Model) SamplerOfFormat(version int) (pipeline.Sampler, error) {
	return parse(m.spec.Name, m.spec.Definition, Options{Set: m.spec.Constants}, version)
}

func parse(name, text string, options Options, format int) (m *Model, err error) {
	var c *compilation
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case *fault:
			c.blameMissingData(cause)
			m, err = nil, cause.in(name)
		case dataError:
			m, err = nil, cause.error
		default:
			panic(cause)
		}
	}()
	text, stored := splitDefinition(text)
	text, model := splitImported(text)
	c = &compilation{
		text: text, imported: model, draw: append([]string(nil), options.Draw...),
		builder: newBuilder(), format: format, hasData: options.Data != "" || options.Header != nil || options.Fields != nil, rejections: map[expr.ID]bool{}, curves: map[[2]float64]*portable.Curve{},
		root: parseDocument(text), set: options.Set, recorded: options.Columns,
		groups: options.groups, groupTexts: options.texts, previous: options.previous, earlier: map[string]*lazy{}, insides: map[int]expr.ID{},
		declared: map[string]*entry{}, fixedOnes: map[string]*lazy{}, decisions: map[string]value{}, position: map[string]int{},
	}
	c.shown.request = options.shown
	readHeader := false
	c.heading = sync.OnceValue(func() heading {
		readHeader = options.Data != ""
		return c.newHeading(options)
	})
	if options.heading != nil {
		c.heading = options.heading
	}
	c.read(filepath.Dir(name), stored)
	c.spec.Warnings = append(c.spec.Warnings, options.warnings...)
	c.spec.Name, c.spec.Constants, c.spec.Definition = strings.TrimSuffix(filepath.Base(name), ".toml"), maps.Clone(options.Set), c.definition()
	m = c.link(name)
	m.readHeader = readHeader
	m.file = name
	options.heading = c.heading
	m.again = func(change func(*Options)) (*Model, error) {
		changed := options
		change(&changed)
		next, err := parse(name, m.spec.Definition, changed, format)
		if err == nil {
			next.files = m.files
		}
		return next, err
	}
	return m, nil
}

// A dataError is the fault of the data file, and not of the problem.
type dataError struct{ error }

// link chooses the columns, and compiles the programs.
func (c *compilation) link(file string) *Model {
	roots := []expr.ID{c.objective}
	for _, v := range c.random {
		if slices.Contains(c.draw, v.key) || v.key == c.spec.Weights {
			roots = append(roots, v.sampled.ids...)
		}
	}
	inF, inG := c.Arrays(roots...), c.Arrays(slices.Concat(slices.Concat(c.parts...), c.measured(), c.groupKeys(), c.stagedRoots(), c.shown.ids)...)
	m := &Model{spec: c.spec, banks: c.banks, variables: len(c.random), files: c.files}
	var sampled []expr.ID
	observed := false
	for i, v := range c.random {
		column := solver.Column{Name: v.key, From: v.from, Part: v.part, Pattern: v.pattern, Labels: v.labels, Fitted: v.fitted, Use: solver.Nowhere}
		if inG[i] {
			column.Use = solver.Everywhere
		} else if inF[i] {
			column.Use = solver.ObjectiveOnly
		} else if isHelper(v.key) || v.observed || c.draw != nil {
			continue
		}
		if len(v.sampled.shape) > 0 {
			column.Size = v.sampled.count()
		}
		drawn := c.draw == nil || slices.Contains(c.draw, v.key)
		if v.observed && v.from == nil && c.draw == nil {
			advice := remedy.Errorf("%s has a law that depends on data: add it to the data as a column, or draw it beside them with %s", v.key, remedy.DrawOf(v.key))
			panic(&fault{line: v.line, message: advice.Error(), cause: errors.Join(advice, ErrNeedsData)})
		} else if drawn && c.draw != nil && !v.drawn {
			v.fail("%s: it calls no law of its own, so name the variables that it is a formula of", remedy.DrawOf(v.key).Mention())
		}
		if drawn {
			sampled, m.drawn = append(sampled, v.sampled.ids...), append(m.drawn, len(m.stored))
		}
		m.spec.Columns, m.stored, observed = append(m.spec.Columns, column), append(m.stored, i), observed || v.observed
	}
	m.survey = c.newSurvey()
	c.offerShown(m)
	if c.recourse != nil {
		c.linkStages(m)
		if !observed || c.draw != nil {
			c.compileSampling(m, sampled)
		}
		return m
	}
	nonlinear := c.findNonlinear(file)
	c.compilePrograms(m)
	exposure := joint.Exposure{ByObjective: c.exposed(m, c.objective), ByParts: c.exposed(m, slices.Concat(c.parts...)...)}
	m.offer = joint.NewOffer(m, joint.Shortcuts{Evaluation: m.jointEvaluation, Exposure: exposure, Ungated: c.offerUngated(m), Blind: c.blindBounds(), Nonlinear: nonlinear})
	if !observed || c.draw != nil {
		c.compileSampling(m, sampled)
	}
	if c.compose(m); !observed && c.draw == nil && m.composition == nil {
		c.offerStreaming(m)
	}
	return m
}

// Files lists those that the tables were read from.
func (m *Model) Files() []string { return slices.Clone(m.files) }

// Spec implements solver.Model.
func (m *Model) Spec() solver.Spec { return m.spec }

func (m *Model) job(x []float64, b solver.Block, outputs ...[]float64) expr.Job {
	arrays := make([][]float64, m.variables)
	for c, variable := range m.stored {
		arrays[variable] = b.Columns[c]
	}
	return expr.Job{X: x, Len: b.Len, Arrays: arrays, Store: expr.Into(outputs...)}
}

// Objective implements solver.Model.
func (m *Model) Objective(x []float64, b solver.Block, f []float64) {
	if p := recourse.Of(m); p != nil {
		p.Costs(x, b, f)
		return
	}
	m.objective().Run(m.job(x, b, f))
}

// ObjectiveGradient implements solver.Gradients.
func (m *Model) ObjectiveGradient(x []float64, b solver.Block, w, f, grad []float64) {
	m.refuseGradients()
	job := m.job(x, b, f)
	job.Weights, job.Gradient = [][]float64{w}, grad
	m.objectiveGradient().Run(job)
}

// Constraints implements solver.Model.
func (m *Model) Constraints(x []float64, b solver.Block, g [][]float64) {
	m.constraints.Run(m.job(x, b, g...))
	m.reactingMargins(x, b, g)
}
