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

// errorHook names the hook that takes the error which a statement drops, or is "". Any function may pass on one of ours.
func (c *check) errorHook(value ast.Expr) string {
	_, isCall := ast.Unparen(value).(*ast.CallExpr)
	switch result := c.TypeOf(value); {
	case c.dropsOurError(value):
		return ".Must("
	case isCall && result != nil && types.Identical(result, errorType):
		return ".Heed("
	}
	return ""
}

// heedErrors makes such a call fail the cell, where it is a statement within another. See rewriteStatements for the others.
func (r *rewriter) heedErrors(node ast.Node) {
	switch node := node.(type) {
	case *ast.ExprStmt:
		if hook := r.errorHook(node.X); node != r.root && hook != "" {
			r.wrap(node.X, textOf(r.scope.hooks(), hook), textOf(")"))
		}
	case *ast.DeferStmt:
		r.heedLater(node.Call)
	case *ast.GoStmt:
		r.heedLater(node.Call)
	}
}

func (r *rewriter) heedLater(call *ast.CallExpr) {
	signature, ok := r.TypeOf(call.Fun).(*types.Signature)
	isLikeSave := ok && signature.Params().Len() == 1 && signature.Results().Len() == 1 && !signature.Variadic()
	if isLikeSave && r.dropsOurError(call) {
		r.wrap(call.Fun, textOf(r.scope.hooks(), ".Musting("), textOf(")"))
	}
}
