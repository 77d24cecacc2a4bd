// Package terse lets a study tell its solves that nobody will read why they are infeasible. Naming a conflict can take
// many times as long as proving it.
package terse

import "context"

type key struct{}

// With returns a context whose solves name no conflict.
func With(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, true) }

// Asked reports whether a context comes from With.
func Asked(ctx context.Context) bool { return ctx.Value(key{}) != nil }
