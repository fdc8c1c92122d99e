/* Parcel's core: the work that is done once per array or per message.
 *
 * Every reader takes bytes from a peer, and stays inside `size` whatever they say.
 * Nothing here allocates. Data is little-endian and need not be aligned.
 */
#ifndef BINDER_PARCEL_H
#define BINDER_PARCEL_H

#include <stddef.h>
#include <stdint.h>

/* cffi: begin */
enum {
	PARCEL_TRUNCATED = -1, /* the data ends before the value does */
	PARCEL_IRREGULAR = -2, /* valid or not, it must be taken one element at a time */
	PARCEL_BAD_OBJECT = -3
};

struct parcel_object {
	uint64_t offset;
	uint64_t value; /* pointer, handle or descriptor */
	uint32_t type, flags;
	uint32_t stability;
};

/* Writes `count` String16 values, given as UTF-16 joined by NULs. `out` needs
 * size + 8 * count bytes. Returns the bytes written; irregular if a string holds a NUL. */
int64_t parcel_pack_strings(const char *joined, size_t size, size_t count, char *out);

/* The reverse. `out` needs `size` bytes. Returns the bytes read; irregular if a string is
 * null, holds a NUL or lacks its terminator. */
int64_t parcel_unpack_strings(const char *data, size_t size, size_t count, char *out,
			      size_t *joined_size);

/* boolean[] and char[] take a word per element. `width` is 1 or 2 bytes; narrowing to 1 gives
 * 0 or 1. */
void parcel_widen(const char *items, size_t count, size_t width, char *words);
void parcel_narrow(const char *words, size_t count, size_t width, char *items);

/* Lists a received parcel's objects in `out`, and returns 0. A bad object is one that is
 * out of place. */
int parcel_list_objects(const char *data, size_t size, const char *offsets, size_t count,
			struct parcel_object *out);
/* cffi: end */

#endif
