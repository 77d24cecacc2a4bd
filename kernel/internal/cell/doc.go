// Package cell turns a notebook cell into a Go package.
//
// Every cell becomes a whole package of the same path, with the earlier
// declarations that it uses written out again. So lower-case fields and methods,
// generics and type names work across cells just as they do within one file.
// The dynamic linker binds a symbol to its first definition, which makes
// variables last, and types stay the same types. A variable's symbol is its own
// for good; a type's name gets an invisible suffix whenever its meaning changes.
// All other symbols are hidden in their plugin: see VersionScript.
package cell
