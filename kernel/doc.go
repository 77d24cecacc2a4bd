// Package kernel is a Jupyter kernel for Go. It accepts the cells of gophernotes
// and runs them as compiled code: each is a plugin, which a long-lived worker
// process loads. [Install] registers it with Jupyter, which then calls [Serve].
package kernel
