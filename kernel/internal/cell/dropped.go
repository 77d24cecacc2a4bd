package cell

import (
	"go/ast"
	"go/types"
	"strings"

	"golang.org/x/tools/go/types/typeutil"
)

// dropsOurError reports whether an expression calls one of Chancery's packages, with an error as the last result.
func (c *check) dropsOurError(value ast.Expr) bool {
	call, ok := ast.Unparen(value).(*ast.CallExpr)
	if !ok {
		return false
	}
	callee, ok := typeutil.Callee(&c.Info, call).(*types.Func)
	if !ok || callee.Pkg() == nil || !strings.HasPrefix(callee.Pkg().Path()+"/", chanceryPath+"/") {
		return false
	}
	results := callee.Signature().Results()
	return results.Len() > 0 && types.Identical(results.At(results.Len()-1).Type(), errorType)
}

// heedErrors makes such a call fail the cell, where it is a statement within another. See rewriteStatements for the others.
func (r *rewriter) heedErrors(node ast.Node) {
	switch node := node.(type) {
	case *ast.ExprStmt:
		if node != r.root && r.dropsOurError(node.X) {
			r.wrap(node.X, textOf(r.scope.hooks(), ".Must("), textOf(")"))
		}
	case *ast.DeferStmt:
		signature, ok := r.TypeOf(node.Call.Fun).(*types.Signature)
		isLikeSave := ok && signature.Params().Len() == 1 && signature.Results().Len() == 1 && !signature.Variadic()
		if isLikeSave && r.dropsOurError(node.Call) {
			r.wrap(node.Call.Fun, textOf(r.scope.hooks(), ".Musting("), textOf(")"))
		}
	}
}
