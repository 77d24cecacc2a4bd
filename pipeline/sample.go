package pipeline

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/bits"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/chancery-opt/chancery/internal/atomicfile"
	"github.com/chancery-opt/chancery/internal/parallel"
	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/tabular"
	"github.com/chancery-opt/chancery/solver"
)

// SamplerOf returns the model as a Sampler, or says why it is none.
func SamplerOf(model solver.Model) (Sampler, error) {
	sampler, ok := model.(Sampler)
	if !ok {
		return nil, errors.New("the model has no Sample method, so its scenarios must come from data")
	}
	return sampler, checkSampler(sampler.Spec())
}

func checkSampler(spec solver.Spec) error {
	for _, c := range spec.Columns {
		if c.From != nil {
			return remedy.Unsupported("%q comes from data and has no law to draw from: give the scenarios with %s", c.Name, remedy.Data)
		}
	}
	if len(spec.Columns) == 0 {
		return errors.New("the problem has no random variable to draw")
	}
	return spec.Check()
}

func rowBytes(columns []solver.Column) int {
	width := 0
	for _, c := range columns {
		width += c.Width()
	}
	return 8 * max(width, 1)
}

// rowsIn is the power of two, and at least 64, of rows that about fill so many bytes.
func rowsIn(bytes int, columns []solver.Column) int {
	return max(1<<bits.Len(uint(bytes/rowBytes(columns)))/2, 64)
}

// Fill draws the scenarios of the plan from row offset on into b, which has the
// layout of columns. d is scratch, to be reused from call to call.
func Fill(sampler Sampler, columns []solver.Column, plan Plan, offset int, b solver.Block, d *Draws) error {
	return fill(context.Background(), sampler, columns, plan, offset, b, d)
}

func fill(ctx context.Context, sampler Sampler, columns []solver.Column, plan Plan, offset int, b solver.Block, d *Draws) error {
	step := min(rowsIn(256<<10, columns), 512)
	for from := 0; from < b.Len && ctx.Err() == nil; from += step {
		part := b.Slice(from, min(from+step, b.Len))
		d.Reset(plan, offset+from, part.Len)
		d.design = designOf(sampler, columns, plan, d)
		sampler.Sample(d, part)
		if err := part.Check(columns, plan.First+offset+from); err != nil {
			return fmt.Errorf("sampling: %w; are the parameters of its law in range?%s", err, strings.Join(slices.Insert(slices.Clone(sampler.Spec().Warnings), 0, ""), "\nWarning: "))
		}
	}
	return ctx.Err()
}

// Draw samples scenarios into memory.
func Draw(ctx context.Context, sampler Sampler, plan Plan, options Options) (*Dataset, error) {
	spec := sampler.Spec()
	mixture, err := mixtureOf(sampler, plan)
	if err := errors.Join(err, plan.Check(), checkSampler(spec)); err != nil {
		return nil, err
	}
	if bytes := float64(plan.Rows) * float64(rowBytes(spec.Columns)); bytes > maxInMemory {
		return nil, fmt.Errorf("%d scenarios take %s, too much to draw into memory: sample them into a file", plan.Rows, atomicfile.Size(bytes))
	}
	all, step := solver.NewBlock(spec.Columns, plan.Rows), rowsIn(1<<20, spec.Columns)
	draws := make([]Draws, parallel.Threads(options.Threads))
	plan.Sampling = plan.Sampling.stored()
	err = parallel.For(ctx, (plan.Rows+step-1)/step, len(draws), func(worker, i int) error {
		return fill(ctx, sampler, spec.Columns, plan, i*step, all.Slice(i*step, min((i+1)*step, plan.Rows)), &draws[worker])
	})
	if err != nil {
		return nil, err
	}
	return &Dataset{
		Manifest: &Manifest{Version: formatVersion, Origin: OriginOf(spec), Plan: plan, Mixture: mixture, Keys: keysOf(spec.Columns)},
		table:    solver.Table{Columns: spec.Columns, Blocks: []solver.Block{all}},
	}, nil
}

const maxInMemory = 4e9

// Sample writes scenarios to an .arrow or .parquet file, on all cores and in
// constant memory. The file appears only when it is whole.
func Sample(ctx context.Context, sampler Sampler, plan Plan, path string, options Options) (*Manifest, error) {
	return write(ctx, sampler, &Manifest{Plan: plan}, path, options)
}

// SampleAndOpen is Sample and then Open, but does not wait for the disk. The file is
// at path once the dataset's Close has returned, which reports a failure to store it.
func SampleAndOpen(ctx context.Context, sampler Sampler, plan Plan, path string, options Options) (*Dataset, error) {
	draft, err := writeDraft(ctx, sampler, &Manifest{Plan: plan}, path, options)
	if err != nil {
		return nil, err
	}
	d, err := Open(ctx, draft.Name(), sampler.Spec().Columns, options)
	if err != nil {
		return nil, cmp.Or(draft.Commit(), err)
	}
	stored := make(chan error, 1)
	go func() { stored <- draft.Commit() }()
	d.Path, d.storing = path, stored
	return d, nil
}

func fieldsOf(columns []solver.Column) (fields []tabular.Field) {
	for _, c := range columns {
		fields = append(fields, tabular.Field{Name: c.Name, Size: c.Size})
	}
	return fields
}

func chunkOf(b solver.Block) tabular.Chunk { return tabular.Chunk{Len: b.Len, Values: b.Columns} }

func write(ctx context.Context, sampler Sampler, m *Manifest, path string, options Options) (*Manifest, error) {
	draft, err := writeDraft(ctx, sampler, m, path, options)
	if err == nil {
		err = draft.Commit()
	}
	if err != nil {
		return nil, err
	}
	return m, nil
}

// writeDraft draws what m plans, and fills in the rest of it. A hash in m must be matched.
func writeDraft(ctx context.Context, sampler Sampler, m *Manifest, path string, options Options) (*atomicfile.Draft, error) {
	spec, expected := sampler.Spec(), m.Hash
	mixture, err := mixtureOf(sampler, m.Plan)
	if err := errors.Join(err, m.Check(), checkSampler(spec)); err != nil {
		return nil, err
	}
	extension := strings.ToLower(filepath.Ext(path))
	if extension != ".arrow" && extension != ".parquet" {
		return nil, fmt.Errorf("cannot tell the format of %s: its name must end in .arrow or .parquet", path)
	}
	atomicfile.Sweep(filepath.Dir(path))
	if err := atomicfile.Reserve(path, float64(m.Rows)*float64(rowBytes(spec.Columns))); err != nil {
		return nil, err
	}
	m.Version, m.Origin, m.Hash = cmp.Or(m.Version, formatVersion), OriginOf(spec), hashText("")
	m.Keys, m.Mixture, m.Sampling = keysOf(spec.Columns), mixture, m.Sampling.stored()
	threads, step := parallel.Threads(options.Threads), rowsIn(4<<20, spec.Columns)
	return atomicfile.NewDraft(path, func(file *os.File) (err error) {
		var out tabular.Writer
		if extension == ".parquet" {
			out, step = tabular.Binary.NewParquetWriter(file, fieldsOf(spec.Columns), manifestKey, threads), rowsIn(16<<20, spec.Columns)
		} else if out, err = tabular.Binary.NewArrowWriter(file, fieldsOf(spec.Columns), manifestKey, m.String()); err != nil {
			return err
		}
		blocks, draws, hash := make([]solver.Block, threads), make([]Draws, threads), newDigest(spec.Columns)
		batch := func(worker, i int) solver.Block { return blocks[worker].Slice(0, min(step, m.Rows-i*step)) }
		err = parallel.Ordered(ctx, (m.Rows+step-1)/step, threads, func(worker, i int) error {
			if blocks[worker].Len == 0 {
				blocks[worker] = solver.NewBlock(spec.Columns, min(step, m.Rows))
			}
			if err := fill(ctx, sampler, spec.Columns, m.Plan, i*step, batch(worker, i), &draws[worker]); err != nil {
				return err
			}
			return out.Prepare(worker, chunkOf(batch(worker, i)))
		}, func(worker, i int) error {
			hash.add(batch(worker, i).Columns)
			options.report(min((i+1)*step, m.Rows), m.Rows)
			return out.Commit(worker, chunkOf(batch(worker, i)))
		})
		if err != nil {
			return err
		}
		if m.Hash = hash.sum(); expected != "" && m.Hash != expected {
			return fmt.Errorf("the scenarios drawn have the hash %s, and the manifest says %s: the model or the manifest has changed, so %s was not written", m.Hash, expected, path)
		}
		return out.Finish(m.String())
	})
}

// Regenerate draws the dataset that a manifest describes into path, and checks
// its hash. The values and the format version are those stored: see [Manifest.Flaw].
func Regenerate(ctx context.Context, sampler Sampler, m *Manifest, path string, options Options) (*Manifest, error) {
	if !m.Sampled() {
		return nil, errors.New("there is no manifest: only a dataset that Chancery sampled can be regenerated")
	}
	if difference := m.Difference(OriginOf(sampler.Spec())); difference != "" {
		return nil, fmt.Errorf("the dataset was drawn for %s", difference)
	}
	if versioned, ok := sampler.(interface{ SamplerOfFormat(int) (Sampler, error) }); ok && m.Version < formatVersion {
		var err error
		if sampler, err = versioned.SamplerOfFormat(m.Version); err != nil {
			return nil, err
		}
	}
	if m.Mixture != nil {
		shifter, err := NewShifter(sampler)
		if err == nil {
			sampler, err = shifter.Sampler(*m.Mixture)
		}
		if err != nil {
			return nil, err
		}
	}
	again := *m
	return write(ctx, sampler, &again, path, options)
}

// Changes make a variation of a dataset: see models.Vary.
type Changes struct {
	// Sources are files to apply a prepared dataset's recipe to.
	Sources []string
	// These are for a sampled dataset.
	Rows int
	Seed *uint64
	Set  map[string]string
}

// WithSeed returns the changes with another seed, which may be 0.
func (c Changes) WithSeed(seed uint64) Changes {
	c.Seed = &seed
	return c
}

// Vary is Sample for a dataset that differs from an earlier one, which its manifest then names.
func Vary(ctx context.Context, sampler Sampler, plan Plan, parent *Manifest, path string, options Options) (*Manifest, error) {
	return write(ctx, sampler, &Manifest{Plan: plan, Parent: parent.Hash}, path, options)
}
