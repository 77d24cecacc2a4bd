// Package pages puts the start of the heap in huge pages, where Linux gives them only on request. A program
// imports it for this effect. It needs only syscall, so it runs before any library has allocated much.
package pages
