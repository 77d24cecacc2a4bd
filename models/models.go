// Package models finds a model by name: a built-in one, or a problem file.
package models

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/chancery-opt/chancery/internal/remedy"
	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/models/fishing"
	"github.com/chancery-opt/chancery/models/formula"
	"github.com/chancery-opt/chancery/models/gas"
	"github.com/chancery-opt/chancery/models/internal/smps"
	"github.com/chancery-opt/chancery/models/separator"
	"github.com/chancery-opt/chancery/pipeline"
	"github.com/chancery-opt/chancery/solver"
)

// A Model can be solved and sampled.
type Model interface {
	solver.Model
	pipeline.Sampler
}

// Options adapt a model. Set replaces constants, as --set does.
type Options = formula.Options

var builtIn = []string{"fishing", "separator", "gas"}

// Load returns the built-in model of that name, or that of the problem file or the SMPS core at that path.
func Load(problem string, options Options) (Model, error) {
	if IsBuiltIn(problem) {
		return build(problem, "", options)
	}
	if info, err := os.Stat(problem); err != nil || info.IsDir() {
		siblings, _ := filepath.Glob(filepath.Join(filepath.Dir(problem), "*.toml"))
		return nil, fmt.Errorf("%q is neither a problem file nor one of the built-in models %s%s",
			problem, strings.Join(builtIn, ", "), suggest.Hint(problem, append(siblings, builtIn...)))
	}
	if smps.Is(problem) {
		return withoutConstants(options)(smps.Load(problem))
	}
	return orNil(formula.Load(problem, options))
}

// Parse is Load for the text of a problem file, or for the Definition of a model that was read from files.
func Parse(name, text string, options Options) (Model, error) {
	if smps.IsDefinition(text) {
		return withoutConstants(options)(smps.Parse(name, text))
	}
	return orNil(formula.Parse(name, text, options))
}

// withoutConstants refuses the options that an SMPS problem has no use for.
func withoutConstants(options Options) func(*smps.Model, error) (Model, error) {
	return func(model *smps.Model, err error) (Model, error) {
		if err == nil && (len(options.Set) > 0 || options.Draw != nil) {
			err = remedy.Unsupported("an SMPS problem has no constants to set, and no variables to draw beside data")
		}
		return orNil(model, err)
	}
}

// IsBuiltIn reports whether Load takes a name for a built-in model, and not for a path.
func IsBuiltIn(problem string) bool { return slices.Contains(builtIn, problem) }

// FromOrigin rebuilds the model that a manifest names, with no other file.
func FromOrigin(origin pipeline.Origin) (Model, error) {
	options := Options{Set: origin.Constants}
	isNetwork := strings.HasPrefix(origin.Definition, "node,parent,")
	if origin.Definition != "" && !isNetwork {
		return Parse(origin.Model, origin.Definition, options)
	}
	return build(origin.Model, origin.Definition, options)
}

func build(name, definition string, options Options) (_ Model, err error) {
	switch name {
	case "fishing":
		return configure(name, fishing.Default(), options.Set, fishing.New)
	case "separator":
		return configure(name, separator.Default(), options.Set, separator.New)
	case "gas":
		config := gas.Default()
		if path, ok := options.Set["network"]; ok {
			config.Network, err = gas.ReadNetwork(path, options.Reading)
		} else if definition != "" {
			config.Network, err = gas.ParseNetwork(definition)
		}
		if err != nil {
			return nil, err
		}
		return configure(name, config, options.Set, gas.New)
	}
	return nil, fmt.Errorf("the model %q is not built in: a Go program that has it can call pipeline.Regenerate", name)
}

// configure sets the numbers in config that have a `set` tag.
func configure[C any, M Model](model string, config C, set map[string]string, construct func(C) (M, error)) (Model, error) {
	fields := map[string]reflect.Value{}
	for field, value := range reflect.ValueOf(&config).Elem().Fields() {
		fields[field.Tag.Get("set")] = value
	}
	for _, name := range slices.Sorted(maps.Keys(set)) {
		field, known := fields[name]
		number, err := strconv.ParseFloat(strings.TrimSpace(set[name]), 64)
		switch {
		case !known:
			return nil, fmt.Errorf("%s has no constant %q%s", model, name, suggest.OrList(name, slices.Sorted(maps.Keys(fields))))
		case field.Kind() == reflect.Slice: // a file, which has been read
		case err != nil:
			return nil, fmt.Errorf("%s: %s is %q, which is not a number", model, name, set[name])
		case field.CanFloat():
			field.SetFloat(number)
		case number != float64(int32(number)):
			return nil, fmt.Errorf("%s: %s is %s, which is not a whole number in range", model, name, set[name])
		default:
			field.SetInt(int64(number))
		}
	}
	return orNil(construct(config))
}

func orNil[M Model](model M, err error) (Model, error) {
	if err != nil {
		return nil, err
	}
	return model, nil
}
