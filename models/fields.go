package models

import (
	"fmt"
	"math"
	"reflect"
	"strings"

	"github.com/chancery-opt/chancery/internal/suggest"
	"github.com/chancery-opt/chancery/solver"
)

// WithField returns a copy of a Go model, a struct or a pointer to one, in which a field that holds a number has another value.
func WithField(model solver.Model, name string, value float64) (solver.Model, error) {
	original := reflect.Indirect(reflect.ValueOf(model))
	if original.Kind() != reflect.Struct {
		return nil, fmt.Errorf("the model is a %T, and only a struct has constants: its fields", model)
	}
	copied := reflect.New(original.Type())
	copied.Elem().Set(original)
	var (
		names []string
		found reflect.Value
	)
	for field, own := range copied.Elem().Fields() {
		if own.CanFloat() || own.CanInt() {
			if names = append(names, field.Name); field.Name == name || !found.IsValid() && strings.EqualFold(field.Name, name) {
				found = reflect.NewAt(field.Type, own.Addr().UnsafePointer()).Elem() // a lower-case field too
			}
		}
	}
	switch {
	case !found.IsValid():
		return nil, fmt.Errorf("the model has no field %q that holds a number%s", name, suggest.OrList(name, names))
	case found.CanFloat():
		found.SetFloat(value)
	case value != math.Trunc(value) || math.Abs(value) > 1<<53 || found.OverflowInt(int64(value)):
		return nil, fmt.Errorf("the field %s holds a whole number, and %v does not fit it", name, value)
	default:
		found.SetInt(int64(value))
	}
	if reflect.TypeOf(model).Kind() != reflect.Pointer {
		copied = copied.Elem()
	}
	return copied.Interface().(solver.Model), nil
}
