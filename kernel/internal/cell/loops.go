package cell

import (
	"go/ast"
	"go/token"
	"go/types"
	"maps"
	"slices"
)

// A lasting variable lives in memory, which makes a hot loop four times slower.
// So a loop among a cell's statements works on local copies of those that nothing
// else can reach, and writes each change through, in case it ends in a panic.

// markShared notes the variables that a function or a pointer may reach.
func (c *check) markShared(root ast.Node) {
	ast.PreorderStack(root, nil, func(node ast.Node, stack []ast.Node) bool {
		if address, ok := node.(*ast.UnaryExpr); ok && address.Op == token.AND {
			node = ast.Unparen(address.X)
		} else if !inFunction(stack) {
			return true
		}
		if e := c.variableOf(node); e != nil {
			e.shared = true
		}
		return true
	})
}

func (c *check) variableOf(node ast.Node) *entity {
	if expression, ok := node.(ast.Expr); ok {
		node = ast.Unparen(expression)
	}
	if name, ok := node.(*ast.Ident); ok {
		if e := c.entityOf(c.Uses[name]); e != nil && e.kind == variable {
			return e
		}
	}
	return nil
}

// hotVariables returns those that the statement can keep in locals, if it is a loop.
func (c *check) hotVariables(statement ast.Stmt) map[*entity]bool {
	hot, cold := map[*entity]bool{}, map[*entity]bool{}
	switch statement.(type) {
	case *ast.ForStmt, *ast.RangeStmt:
	default:
		return nil
	}
	ast.PreorderStack(statement, nil, func(node ast.Node, stack []ast.Node) bool {
		var assigned []ast.Expr
		switch node := node.(type) {
		case *ast.Ident:
			if e := c.variableOf(node); e != nil && !e.shared {
				switch c.TypeOf(node).(type) {
				case *types.Basic, *types.Slice, *types.Map, *types.Pointer:
					hot[e] = true
				}
			}
		case *ast.RangeStmt:
			cold[c.variableOf(node.Key)], cold[c.variableOf(node.Value)] = true, true
		case *ast.AssignStmt:
			assigned = node.Lhs
		case *ast.IncDecStmt:
			assigned = []ast.Expr{node.X}
		}
		for _, left := range assigned {
			switch stack[len(stack)-1].(type) {
			case *ast.BlockStmt, *ast.CaseClause:
			default: // no statement can follow it
				cold[c.variableOf(left)] = true
			}
		}
		return true
	})
	maps.DeleteFunc(hot, func(e *entity, _ bool) bool { return cold[e] })
	return hot
}

func (r *rewriter) writeThrough(statement ast.Stmt, assigned []ast.Expr) {
	for _, left := range assigned {
		if e := r.variableOf(left); r.hot[e] {
			r.insert(statement.End(), "; ", e, " = _hot", e)
		}
	}
}

func (c *check) rewriteStatement(statement ast.Stmt) *text {
	hot, out := c.hotVariables(statement), new(text)
	if len(hot) == 0 {
		return textOf(keywordOf(statement), c.rewrite(statement, nil))
	}
	for _, e := range slices.SortedFunc(maps.Keys(hot), byID) {
		out.add("_hot", e, " := ", e, "; ")
	}
	return textOf("{ ", out, c.rewrite(statement, hot), " }")
}
