#include "parcel.h"

#include <linux/android/binder.h>
#include <string.h>

#if __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__ || __SIZEOF_POINTER__ != 8
#error "binder-runtime needs a 64-bit little-endian machine"
#endif

/* A String16's units, terminator and padding. */
static size_t string_body_size(size_t units)
{
	return (2 * units + 2 + 3) & ~(size_t)3;
}

static size_t units_before_nul(const char *text, size_t most)
{
	size_t units = 0;

	while (units < most && (text[2 * units] | text[2 * units + 1]))
		units++;
	return units;
}

int64_t parcel_pack_strings(const char *joined, size_t size, size_t count, char *out)
{
	size_t read = 0, written = 0;

	for (size_t i = 0; i < count; i++) {
		if (read > size)
			return PARCEL_IRREGULAR;
		size_t units = units_before_nul(joined + read, (size - read) / 2);
		size_t body = string_body_size(units);
		int32_t length = (int32_t)units;

		if (units > INT32_MAX)
			return PARCEL_IRREGULAR;
		memcpy(out + written, &length, 4);
		memset(out + written + body, 0, 4);
		memcpy(out + written + 4, joined + read, 2 * units);
		written += 4 + body;
		read += 2 * units + 2;
	}
	return count == 0 || read > size ? (int64_t)written : PARCEL_IRREGULAR;
}

int64_t parcel_unpack_strings(const char *data, size_t size, size_t count, char *out,
			      size_t *joined_size)
{
	size_t read = 0, written = 0;

	for (size_t i = 0; i < count; i++) {
		int32_t length;

		if (size - read < 4)
			return PARCEL_TRUNCATED;
		memcpy(&length, data + read, 4);
		read += 4;
		if (length < 0)
			return PARCEL_IRREGULAR;
		size_t units = (size_t)length;
		size_t body = string_body_size(units);

		if (size - read < body)
			return PARCEL_TRUNCATED;
		if (units_before_nul(data + read, units + 1) != units)
			return PARCEL_IRREGULAR;
		memcpy(out + written, data + read, 2 * units + 2);
		written += 2 * units + 2;
		read += body;
	}
	*joined_size = written ? written - 2 : 0;
	return (int64_t)read;
}

void parcel_widen(const char *items, size_t count, size_t width, char *words)
{
	memset(words, 0, 4 * count);
	for (size_t i = 0; i < count; i++) {
		words[4 * i] = items[width * i];
		if (width == 2)
			words[4 * i + 1] = items[2 * i + 1];
	}
}

void parcel_narrow(const char *words, size_t count, size_t width, char *items)
{
	for (size_t i = 0; i < count; i++) {
		uint32_t word;

		memcpy(&word, words + 4 * i, 4);
		if (width == 2)
			memcpy(items + 2 * i, &word, 2);
		else
			items[i] = word != 0;
	}
}

int parcel_list_objects(const char *data, size_t size, const char *offsets, size_t count,
			struct parcel_object *out)
{
	struct flat_binder_object flat;
	uint64_t earliest = 0;

	for (size_t i = 0; i < count; i++) {
		uint64_t offset;

		memcpy(&offset, offsets + 8 * i, 8);
		if (offset < earliest || offset % 4 || offset > size || size - offset < sizeof flat)
			return PARCEL_BAD_OBJECT;
		memcpy(&flat, data + offset, sizeof flat);
		earliest = offset + sizeof flat;
		out[i] = (struct parcel_object){
			.offset = offset,
			.value = flat.hdr.type == BINDER_TYPE_BINDER ? flat.binder : flat.handle,
			.type = flat.hdr.type,
			.flags = flat.flags,
		};
		if (size - earliest >= 4)
			memcpy(&out[i].stability, data + earliest, 4);
	}
	return 0;
}
