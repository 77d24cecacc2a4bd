// Package report turns results into pages and charts, the same for a browser and
// a notebook. [Run] and [Study] make the standard pages; a [Page], a [Chart] and
// a [Table] can also be filled by hand. All text in them is escaped.
package report
