package study

import (
	"cmp"
	"encoding/json"
	"math"
)

// storedEstimate has null for an end that there is not.
type storedEstimate struct {
	Name          string   `json:"name"`
	Value         float64  `json:"value"`
	StandardError float64  `json:"standard_error"`
	Lower         *float64 `json:"lower"`
	Upper         *float64 `json:"upper"`
}

// MarshalJSON writes null for an infinite end.
func (e Estimate) MarshalJSON() ([]byte, error) {
	stored := storedEstimate{Name: e.Name, Value: e.Value, StandardError: e.StandardError}
	if isFinite(e.Lower) {
		stored.Lower = &e.Lower
	}
	if isFinite(e.Upper) {
		stored.Upper = &e.Upper
	}
	return json.Marshal(stored)
}

// UnmarshalJSON reads null as an infinite end.
func (e *Estimate) UnmarshalJSON(text []byte) error {
	var stored storedEstimate
	err := json.Unmarshal(text, &stored)
	*e = Estimate{Name: stored.Name, Value: stored.Value, StandardError: stored.StandardError}
	e.Lower = *cmp.Or(stored.Lower, new(math.Inf(-1)))
	e.Upper = *cmp.Or(stored.Upper, new(math.Inf(1)))
	return err
}
