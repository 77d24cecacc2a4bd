package worker

import (
	"fmt"
	"os"
	"reflect"
	"sync"
	"unsafe"

	"github.com/chancery-opt/chancery/kernel/internal/hooks"
)

// versions knows which descriptors stand for one type. They all have one layout.
type versions struct {
	mu     sync.RWMutex
	family map[reflect.Type]family
	newest map[family]reflect.Type
}

// A family is a declared type, or one form of it such as its pointer.
type family struct{ id, form int }

func newVersions() *versions {
	return &versions{family: map[reflect.Type]family{}, newest: map[family]reflect.Type{}}
}

func (v *versions) declare(id int, pointers ...any) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for form, pointer := range pointers {
		f, t := family{id, form}, reflect.TypeOf(pointer).Elem()
		if old := v.newest[f]; old != nil && old != t {
			hooks.Versioned.Store(true)
		}
		v.family[t], v.newest[f] = f, t
	}
}

// version returns the version of t that one of like points to, or else the newest.
func (v *versions) version(t reflect.Type, like []any) reflect.Type {
	v.mu.RLock()
	defer v.mu.RUnlock()
	f, known := v.family[t]
	if !known {
		return t
	}
	for _, pointer := range like {
		if other := reflect.TypeOf(pointer).Elem(); v.family[other] == f {
			return other
		}
	}
	return v.newest[f]
}

// copyAs returns an addressable copy of value that has the type t.
func copyAs(t reflect.Type, value reflect.Value) reflect.Value {
	copied := reflect.New(value.Type())
	copied.Elem().Set(value)
	return reflect.NewAt(t, copied.UnsafePointer()).Elem()
}

func (v *versions) convert(value any, like []any) any {
	if t := v.version(reflect.TypeOf(value), like); t != reflect.TypeOf(value) {
		return copyAs(t, reflect.ValueOf(value)).Interface()
	}
	return value
}

// outdated reports whether t is made from an earlier version of a type.
func (v *versions) outdated(t reflect.Type) bool {
	switch kind := t.Kind(); {
	case t.Name() != "":
		return v.version(t, nil) != t
	case kind == reflect.Map:
		return v.outdated(t.Key()) || v.outdated(t.Elem())
	case kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Array || kind == reflect.Chan:
		return v.outdated(t.Elem())
	}
	return false
}

func (v *versions) migrate(name string, variable any) {
	m := migration{versions: v, seen: map[visit]bool{}}
	if m.walk(reflect.ValueOf(variable).Elem()); m.left != nil {
		fmt.Fprintf(os.Stderr, "%s holds a %v from before a method was added. It will not count as that type: make it again.\n", name, m.left)
	}
}

type migration struct {
	*versions
	seen map[visit]bool
	left reflect.Type // of a value that could not be migrated
}

type visit struct {
	address unsafe.Pointer
	length  int
	typ     reflect.Type
}

func (m *migration) first(value reflect.Value, length int) bool {
	key := visit{value.UnsafePointer(), length, value.Type()}
	if key.address == nil || m.seen[key] || !mayHoldInterface(value.Type(), 0) {
		return false
	}
	m.seen[key] = true
	return true
}

// notebookPath is the PkgPath of the types that cells declare.
const notebookPath = "notebook"

// private fields of other packages are left alone, since their goroutines may be using them.
func private(field reflect.StructField) bool {
	return !field.IsExported() && field.PkgPath != notebookPath
}

func mayHoldInterface(t reflect.Type, depth int) bool {
	const deepest = 6 // beyond it, a type is taken to refer to itself
	switch kind := t.Kind(); {
	case kind == reflect.Interface || depth == deepest:
		return true
	case kind == reflect.Map:
		return mayHoldInterface(t.Key(), depth+1) || mayHoldInterface(t.Elem(), depth+1)
	case kind == reflect.Pointer || kind == reflect.Slice || kind == reflect.Array:
		return mayHoldInterface(t.Elem(), depth+1)
	case kind == reflect.Struct:
		for field := range t.Fields() {
			if mayHoldInterface(field.Type, depth+1) {
				return true
			}
		}
	}
	return false
}

// wrappers are the packages whose private fields hold users' values, and are not shared with goroutines of their own.
var wrappers = map[string]bool{"fmt": true, "errors": true, "container/list": true, "container/ring": true}

// walk takes an addressable value, and reports whether it has changed the value's own bytes.
func (m *migration) walk(value reflect.Value) (changed bool) {
	value = reflect.NewAt(value.Type(), value.Addr().UnsafePointer()).Elem() // which can be set, even if it is a private field
	switch value.Kind() {
	case reflect.Interface:
		if value.IsNil() {
			return false
		}
		held := copyAs(m.version(value.Elem().Type(), nil), value.Elem())
		if changed = m.walk(held) || held.Type() != value.Elem().Type(); m.outdated(held.Type()) || !held.Type().AssignableTo(value.Type()) {
			m.left = held.Type()
		} else if changed {
			value.Set(held)
		}
	case reflect.Pointer:
		if m.first(value, 0) {
			m.walk(value.Elem())
		}
	case reflect.Slice:
		for i := 0; i < value.Len() && (i > 0 || m.first(value, value.Len())); i++ {
			m.walk(value.Index(i))
		}
	case reflect.Array:
		for i := 0; i < value.Len() && (i > 0 || mayHoldInterface(value.Type(), 0)); i++ {
			changed = m.walk(value.Index(i)) || changed
		}
	case reflect.Struct:
		for field, part := range value.Fields() {
			if !private(field) || wrappers[field.PkgPath] {
				changed = m.walk(part) || changed
			}
		}
	case reflect.Map:
		if m.first(value, 0) {
			m.walkMap(value)
		}
	}
	return changed
}

func (m *migration) walkMap(value reflect.Value) {
	for _, old := range value.MapKeys() {
		if !value.MapIndex(old).IsValid() { // a key with a NaN
			continue
		}
		key, element := copyAs(old.Type(), old), copyAs(value.Type().Elem(), value.MapIndex(old))
		if moved, changed := m.walk(key), m.walk(element); moved || changed {
			value.SetMapIndex(old, reflect.Value{})
			value.SetMapIndex(key, element)
		}
	}
}
