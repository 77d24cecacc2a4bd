package formula

import (
	"fmt"
	"slices"
	"sync"
)

// A notebook asks for its problem in every call. So the last few models are kept, if no file went into them.
const mostRecent = 4

var recent struct {
	sync.Mutex
	models []recentModel // the latest first
}

type recentModel struct {
	key   modelKey
	model *Model
}

// A modelKey is all that a model depends on, if it has read no file.
type modelKey struct{ name, text, options string }

func keyFor(name, text string, o Options) modelKey {
	return modelKey{name, text, fmt.Sprintf("%q %q %q %q %v %v %#v", o.Set, o.Header, o.Columns, o.Draw, o.Data != "", o.Header != nil, o.Fields)}
}

// recall returns nil if the model is not among the recent ones.
func recall(key modelKey) *Model {
	recent.Lock()
	defer recent.Unlock()
	at := slices.IndexFunc(recent.models, func(r recentModel) bool { return r.key == key })
	if at < 0 {
		return nil
	}
	found := recent.models[at]
	recent.models = slices.Insert(slices.Delete(recent.models, at, at+1), 0, found)
	return found.model
}

func remember(key modelKey, m *Model) {
	recent.Lock()
	defer recent.Unlock()
	recent.models = slices.Insert(recent.models[:min(len(recent.models), mostRecent-1)], 0, recentModel{key, m})
}
