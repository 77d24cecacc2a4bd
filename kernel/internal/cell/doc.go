// Package cell turns a notebook cell into a Go package.
//
// Every cell becomes a whole package of the same path, with the earlier
// declarations that it uses written out again. So lower-case fields and methods,
// generics and type names work across cells just as they do within one file.
// The dynamic linker binds a symbol to its first definition, which makes
// variables last, and types stay the same types. All other symbols are hidden in
// their plugin: see VersionScript.
//
// # Edits
//
// A function is compiled anew in each cell that calls it. If something that it uses
// is declared again, its source is checked again with the next cell, and if that
// fails, its body becomes a failure: see refresh.go.
//
// Code that outlasts its cell cannot be compiled again: a function literal, a generic
// function, and a loop that waits. It calls functions and methods through forwarders,
// which jump to the newest body, and it first tests a flag for each other thing that
// it uses: see lasting.go. Function values and the methods in interfaces are forwarders too.
//
// A type whose definition or list of methods changes needs a new descriptor, and so
// a suffix to its name, which Unsuffix then takes out of the plugin. Package hooks
// makes the descriptors of one definition count as one type: see versions.go.
package cell
