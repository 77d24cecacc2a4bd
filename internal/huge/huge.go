// Package huge asks for memory in huge pages, as faults on small ones can take longer than the work.
package huge

// Page is the size of one, in bytes.
const Page = 2 << 20
