package cell

import (
	"go/ast"
	"go/token"
	"go/types"
	"slices"
	"strings"

	"golang.org/x/tools/go/types/typeutil"
)

// heedInterrupts adds what lets an interrupt halt a node: a loop, a recursion, a wait or a list of statements.
func (r *rewriter) heedInterrupts(node ast.Node, stack []ast.Node) {
	hooks := r.scope.hooks()
	halted := textOf("case <-", hooks, ".Halted(): for { ", hooks, ".Halt() };")
	switch node := node.(type) {
	case *ast.ForStmt:
		r.checkInterrupt(node.Body.Lbrace+1, inFunction(stack))
	case *ast.RangeStmt:
		if r.checkInterrupt(node.Body.Lbrace+1, inFunction(stack)); r.isChannel(node.X) {
			r.wrap(node.X, textOf(hooks, ".Values("), textOf(")"))
		}
	case *ast.BranchStmt:
		if node.Tok == token.GOTO {
			r.checkInterrupt(node.Pos(), inFunction(stack))
		}
	case *ast.FuncDecl:
		if node.Body != nil && r.mayRecur(node.Body) {
			r.checkInterrupt(node.Body.Lbrace+1, true)
		}
	case *ast.FuncLit:
		if r.mayRecur(node.Body) {
			r.checkInterrupt(node.Body.Lbrace+1, true)
		}
	case *ast.BlockStmt:
		r.separate(node.List, stack)
	case *ast.CaseClause:
		r.separate(node.Body, stack)
	case *ast.CommClause:
		r.separate(node.Body, stack)
	case *ast.SelectStmt:
		if !slices.ContainsFunc(node.Body.List, func(clause ast.Stmt) bool { return clause.(*ast.CommClause).Comm == nil }) {
			r.insert(node.Body.Lbrace+1, halted)
		}
	case *ast.SendStmt:
		if inList(node, stack) {
			r.wrap(node, textOf("select { ", halted, "case "), textOf(": }"))
		}
	case *ast.UnaryExpr:
		if node.Op == token.ARROW && r.isChannel(node.X) && !communicates(node, stack) {
			name := map[bool]string{false: ".Receive(", true: ".ReceiveOK("}[isTuple(r.TypeOf(node))]
			r.edits = append(r.edits, edit{from: node.Pos(), to: node.Pos() + token.Pos(len("<-")), with: textOf(hooks, name)})
			r.wrap(node.X, new(text), textOf(")"))
		}
	}
}

func (r *rewriter) checkInterrupt(at token.Pos, inFunction bool) {
	hooks := r.scope.hooks()
	if inFunction {
		r.insert(at, "if ", hooks, ".Stop.Load() { ", hooks, ".Check() };")
	} else { // the endless loop tells the compiler that no register need survive the call
		r.insert(at, "if "+runName+".Stop.Load() { for { ", hooks, ".Halt() } };")
	}
}

// inList reports whether a statement stands where any other could.
func inList(statement ast.Stmt, stack []ast.Node) bool {
	if len(stack) == 0 {
		return true
	}
	switch parent := stack[len(stack)-1].(type) {
	case *ast.BlockStmt, *ast.CaseClause:
		return true
	case *ast.CommClause:
		return parent.Comm != statement
	}
	return false
}

// communicates reports whether a receive is that of a case in a select.
func communicates(receive ast.Expr, stack []ast.Node) bool {
	for i, node := range slices.Backward(stack) {
		if _, parenthesis := node.(*ast.ParenExpr); parenthesis {
			continue
		} else if i == 0 {
			break
		}
		clause, ok := stack[i-1].(*ast.CommClause)
		_, sends := node.(*ast.SendStmt)
		return ok && clause.Comm == node && !sends
	}
	return false
}

func (c *check) isChannel(value ast.Expr) bool {
	_, ok := c.TypeOf(value).Underlying().(*types.Chan)
	return ok
}

// mayRecur reports whether a body calls a function of the notebook, or one that is not known.
func (r *rewriter) mayRecur(body *ast.BlockStmt) bool {
	return hasCall(body, func(call *ast.CallExpr) bool {
		callee := typeutil.StaticCallee(&r.Info, call)
		return callee == nil && r.Types[call.Fun].IsValue() || callee != nil && callee.Pkg() == r.pkg
	})
}

// hasCall does not look into function literals.
func hasCall(root ast.Node, test func(*ast.CallExpr) bool) (found bool) {
	ast.Inspect(root, func(node ast.Node) bool {
		if call, ok := node.(*ast.CallExpr); ok && test(call) {
			found = true
		}
		_, literal := node.(*ast.FuncLit)
		return !literal && !found
	})
	return found
}

// blocks recognises the calls that can outlast an interrupt.
func (r *rewriter) blocks(call *ast.CallExpr) bool {
	callee, ok := typeutil.Callee(&r.Info, call).(*types.Func)
	return ok && callee.Pkg() != nil && callee.Pkg() != r.pkg &&
		(callee.Name() == "Sleep" || callee.Name() == "Wait" || callee.Pkg().Path() == "os/exec" || strings.HasPrefix(callee.Pkg().Path()+"/", "net/"))
}

// cancellable recognises the calls that an interrupt makes return early.
func (r *rewriter) cancellable(call *ast.CallExpr) bool {
	callee := typeutil.Callee(&r.Info, call)
	return callee != nil && callee.Pkg() != nil && callee.Pkg().Path() == chanceryPath ||
		len(call.Args) > 0 && types.TypeString(r.TypeOf(call.Args[0]), nil) == "context.Context"
}

// separate keeps the later statements of a list from running after an interrupt. A function goes
// on unless it has made a call that an interrupt concerns, since it may be a model's.
func (r *rewriter) separate(list []ast.Stmt, stack []ast.Node) {
	var before *text
	for _, statement := range list {
		switch statement.(type) {
		case *ast.CaseClause, *ast.CommClause, *ast.DeferStmt, *ast.EmptyStmt:
			continue
		}
		if before != nil {
			r.edits = slices.Insert(r.edits, 0, edit{from: statement.Pos(), to: statement.Pos(), with: before})
		}
		switch hooks := r.scope.hooks(); {
		case !inFunction(stack) && hasCall(statement, func(call *ast.CallExpr) bool { return r.Types[call.Fun].IsValue() }):
			before = textOf("if "+runName+".Stop.Load() { for { ", hooks, ".Halt() } };")
		case hasCall(statement, r.cancellable):
			before = textOf(hooks, ".Proceed();")
		case hasCall(statement, r.blocks):
			before = textOf(hooks, ".Check();")
		default:
			before = nil
		}
	}
}
