package testkit

import (
	"errors"
	"os"
	"testing"

	"github.com/chancery-opt/chancery/internal/highs"
)

// Engine skips the test if there is no LP engine, unless CHANCERY_SKIP_NOTHING is set.
func Engine(t testing.TB) *highs.Library {
	t.Helper()
	library, err := highs.Find()
	if errors.Is(err, highs.ErrMissing) && os.Getenv("CHANCERY_SKIP_NOTHING") == "" {
		t.Skip(err)
	} else if err != nil {
		t.Fatal(err)
	}
	return library
}
