package formats

import (
	"encoding/binary"
	"errors"

	flatbuffers "github.com/google/flatbuffers/go"
)

// The slots of Arrow's tables in FlatBuffers.
const (
	footerSchema   = 6
	messageHeader  = 8
	schemaFields   = 6
	schemaMetadata = 8
	fieldChildren  = 14
	fieldMetadata  = 16
)

// checkSchema refuses lists that are longer than the file has room for. Arrow would
// allocate them first, and running out of memory cannot be recovered from. It may panic.
func checkSchema(data []byte, isStream bool) error {
	buffer, slot := data[8:], flatbuffers.VOffsetT(messageHeader)
	if isStream {
		buffer = buffer[:binary.LittleEndian.Uint32(data[4:])]
	} else {
		end := len(data) - len("ARROW1") - 4
		buffer, slot = data[end-int(binary.LittleEndian.Uint32(data[end:])):end], footerSchema
	}
	t, room := flatbuffers.Table{Bytes: buffer, Pos: flatbuffers.GetUOffsetT(buffer)}, len(buffer)/4
	t.Pos = t.Indirect(t.Pos + flatbuffers.UOffsetT(t.Offset(slot)))
	if !fits(t, schemaFields, schemaMetadata, &room, 0) {
		return errors.New("its schema is larger than the file")
	}
	return nil
}

func fits(t flatbuffers.Table, children, metadata flatbuffers.VOffsetT, room *int, depth int) bool {
	length := func(slot flatbuffers.VOffsetT) int {
		if at := t.Offset(slot); at != 0 {
			return t.VectorLen(flatbuffers.UOffsetT(at))
		}
		return 0
	}
	if *room -= length(children) + length(metadata); *room < 0 || depth > 64 {
		return false
	}
	for i := range length(children) {
		child := t.Indirect(t.Vector(flatbuffers.UOffsetT(t.Offset(children))) + flatbuffers.UOffsetT(4*i))
		if !fits(flatbuffers.Table{Bytes: t.Bytes, Pos: child}, fieldChildren, fieldMetadata, room, depth+1) {
			return false
		}
	}
	return true
}
