// Package display makes rich output in a notebook, with the names that
// gophernotes has. Cells need not import it, and Display is known to them as it is.
package display

import (
	"bytes"
	"errors"
	"fmt"
	"image"
	"image/png"
	"io"
	"maps"
	"os"

	"github.com/chancery-opt/chancery/kernel/internal/hooks"
)

// The MIME types that Jupyter shows.
const (
	MIMETypeHTML       = "text/html"
	MIMETypeJavaScript = "application/javascript"
	MIMETypeJPEG       = "image/jpeg"
	MIMETypeJSON       = "application/json"
	MIMETypeLatex      = "text/latex"
	MIMETypeMarkdown   = "text/markdown"
	MIMETypePNG        = "image/png"
	MIMETypePDF        = "application/pdf"
	MIMETypeSVG        = "image/svg+xml"
	MIMETypeText       = "text/plain"
)

// A MIMEMap holds a value for each MIME type.
type MIMEMap = map[string]any

// Data is one output in several forms, of which Jupyter picks the richest.
type Data = struct {
	Data, Metadata, Transient MIMEMap
}

// Display shows data now.
func Display(data Data) error {
	id, _ := data.Transient["display_id"].(string)
	return Update(id, data)
}

// Update shows data in place of what was last shown with that id.
func Update(id string, data Data) error {
	if hooks.Publish == nil {
		return errors.New("there is no notebook to display in")
	}
	return hooks.Publish(data.Data, data.Metadata, id)
}

// MIME takes the forms and their metadata as they are.
func MIME(data, metadata MIMEMap) Data { return Data{Data: data, Metadata: metadata} }

// MakeData3 has a value of one MIME type, and a text for where that cannot be shown.
func MakeData3(mimeType, text string, value any) Data {
	data := MIMEMap{MIMETypeText: text}
	data[mimeType] = value
	return Data{Data: data}
}

// MakeData is MakeData3 with the value's own text.
func MakeData(mimeType string, value any) Data {
	if raw, ok := value.([]byte); ok {
		return MakeData3(mimeType, fmt.Sprintf("%s, %d bytes", mimeType, len(raw)), value)
	}
	return MakeData3(mimeType, fmt.Sprint(value), value)
}

// HTML is shown as HTML.
func HTML(text string) Data { return MakeData(MIMETypeHTML, text) }

// Markdown is shown as Markdown.
func Markdown(text string) Data { return MakeData(MIMETypeMarkdown, text) }

// SVG is shown as a picture.
func SVG(text string) Data { return MakeData(MIMETypeSVG, text) }

// JavaScript is run by the browser.
func JavaScript(text string) Data { return MakeData(MIMETypeJavaScript, text) }

// Latex is a formula within a line.
func Latex(text string) Data { return MakeData3(MIMETypeLatex, text, "$"+trimDollars(text)+"$") }

// Math is a formula on its own line.
func Math(text string) Data { return MakeData3(MIMETypeLatex, text, "$$"+trimDollars(text)+"$$") }

func trimDollars(text string) string { return string(bytes.Trim([]byte(text), "$")) }

// PNG is shown as a picture.
func PNG(encoded []byte) Data { return MakeData(MIMETypePNG, encoded) }

// JPEG is shown as a picture.
func JPEG(encoded []byte) Data { return MakeData(MIMETypeJPEG, encoded) }

// PDF is shown as a document.
func PDF(encoded []byte) Data { return MakeData(MIMETypePDF, encoded) }

// JSON is shown as a tree.
func JSON(value map[string]any) Data { return MakeData(MIMETypeJSON, value) }

func failure(err error) Data { return MakeData(MIMETypeText, "cannot display: "+err.Error()) }

// Image is shown as a PNG.
func Image(picture image.Image) Data {
	var encoded bytes.Buffer
	if err := png.Encode(&encoded, picture); err != nil {
		return failure(err)
	}
	data, size := PNG(encoded.Bytes()), picture.Bounds().Size()
	data.Metadata = MIMEMap{MIMETypePNG: MIMEMap{"width": size.X, "height": size.Y}}
	return data
}

// File shows a file's content. An empty mimeType is guessed.
func File(mimeType, path string) Data {
	content, err := os.ReadFile(path)
	if err != nil {
		return failure(err)
	}
	return Any(mimeType, content)
}

// Any shows a string, bytes or a reader as a MIME type, which is guessed if it
// is empty. Other values are shown as by Auto.
func Any(mimeType string, value any) Data {
	var content []byte
	switch v := value.(type) {
	case string:
		content = []byte(v)
	case []byte:
		content = v
	case io.Reader:
		var err error
		if content, err = io.ReadAll(v); err != nil {
			return failure(err)
		}
	default:
		if data := Auto(value); mimeType == "" || len(data.Data) > 1 {
			return data
		}
		return MakeData(mimeType, value)
	}
	if mimeType == "" {
		mimeType = sniff(content)
	}
	return MakeData(mimeType, content)
}

func sniff(content []byte) string {
	head := bytes.ToLower(bytes.TrimSpace(content[:min(len(content), 512)]))
	for _, kind := range [][2]string{{"\x89PNG", MIMETypePNG}, {"\xff\xd8\xff", MIMETypeJPEG}, {"GIF8", "image/gif"}, {"%PDF", MIMETypePDF}} {
		if bytes.HasPrefix(content, []byte(kind[0])) {
			return kind[1]
		}
	}
	if markup := bytes.HasPrefix(head, []byte("<")); markup && bytes.Contains(head, []byte("<svg")) {
		return MIMETypeSVG
	} else if markup {
		return MIMETypeHTML
	}
	return MIMETypeText
}

// Auto shows a value as a cell's last expression would be: richly if it is Data
// or an image, or has a method Render, SimpleRender, or one named after a format.
func Auto(value any) Data {
	switch v := value.(type) {
	case Data:
		return v
	case interface{ Render() Data }:
		return v.Render()
	case image.Image:
		return Image(v)
	}
	data := MIMEMap{MIMETypeText: fmt.Sprint(value)}
	offer(value, func(v interface{ HTML() string }) { data[MIMETypeHTML] = v.HTML() })
	offer(value, func(v interface{ SVG() string }) { data[MIMETypeSVG] = v.SVG() })
	offer(value, func(v interface{ Markdown() string }) { data[MIMETypeMarkdown] = v.Markdown() })
	offer(value, func(v interface{ Latex() string }) { data[MIMETypeLatex] = v.Latex() })
	offer(value, func(v interface{ JavaScript() string }) { data[MIMETypeJavaScript] = v.JavaScript() })
	offer(value, func(v interface{ PNG() []byte }) { data[MIMETypePNG] = v.PNG() })
	offer(value, func(v interface{ JPEG() []byte }) { data[MIMETypeJPEG] = v.JPEG() })
	offer(value, func(v interface{ PDF() []byte }) { data[MIMETypePDF] = v.PDF() })
	offer(value, func(v interface{ JSON() map[string]any }) { data[MIMETypeJSON] = v.JSON() })
	offer(value, func(v interface{ SimpleRender() MIMEMap }) { maps.Copy(data, v.SimpleRender()) })
	return Data{Data: data}
}

func offer[Form any](value any, use func(Form)) {
	if form, ok := value.(Form); ok {
		use(form)
	}
}
