#include "payload.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "wire.h"

#define ALIGN8(size) (((size) + 7) & ~(uint64_t)7)

struct gathering {
	const struct binder_transaction_data *source;
	char *data, *offsets, *extra, *extra_end;
	int socket, send_error;
	bool guarded;
	size_t files_sent, files_waiting;
	struct {
		struct frame_header header;
		int numbers[FRAME_MAX_FILES];
	} files;
};

typedef ssize_t transfer_function(pid_t, const struct iovec *, unsigned long,
				  const struct iovec *, unsigned long, unsigned long);

/* 1 if copied, 0 on a fault, and -1 where a sandbox forbids the call. */
static int transfer(transfer_function *function, const void *ours, uint64_t theirs, size_t size)
{
	struct iovec local = { (void *)ours, size }, remote = { (void *)(uintptr_t)theirs, size };
	ssize_t copied = function(getpid(), &local, 1, &remote, 1, 0);

	return copied < 0 && errno != EFAULT ? -1 : (size_t)copied == size;
}

bool copy_from_caller(void *to, uint64_t from, size_t size, bool guarded)
{
	if (!size || !from)
		return !size;
	int copied = guarded ? transfer(process_vm_readv, to, from, size) : -1;

	if (copied < 0)
		memcpy(to, (const void *)(uintptr_t)from, size);
	return copied != 0;
}

bool copy_to_caller(uint64_t to, const void *from, size_t size, bool guarded)
{
	if (!size || !to)
		return !size;
	int copied = guarded ? transfer(process_vm_writev, from, to, size) : -1;

	if (copied < 0)
		memcpy((void *)(uintptr_t)to, from, size);
	return copied != 0;
}

bool command_has_payload(uint32_t command)
{
	/* Among the kernel's commands and binderd's, only transactions have these sizes. */
	return _IOC_SIZE(command) == sizeof(struct binder_transaction_data) ||
	       _IOC_SIZE(command) == sizeof(struct binder_transaction_data_sg);
}

size_t payload_size(const struct binder_transaction_data_sg *transaction)
{
	const struct binder_transaction_data *source = &transaction->transaction_data;

	if ((source->data_size | source->offsets_size | transaction->buffers_size) > UINT32_MAX)
		return SIZE_MAX;
	return ALIGN8(source->data_size) + ALIGN8(source->offsets_size) +
	       ALIGN8(transaction->buffers_size);
}

static bool copy_padded(char *to, uint64_t from, size_t size, bool guarded)
{
	memset(to + size, 0, ALIGN8(size) - size);
	return copy_from_caller(to, from, size, guarded);
}

static void flush_files(struct gathering *g)
{
	size_t size = sizeof g->files.header + g->files_waiting * sizeof(int);

	g->files.header = (struct frame_header){ .kind = FRAME_FILES };
	if (g->files_waiting && !g->send_error)
		g->send_error = wire_offer(g->socket, &g->files, size, g->files.numbers,
					   g->files_waiting);
	g->files_waiting = 0;
}

/* A descriptor that is not open is left out, and binderd then fails the transaction. */
static void add_file(struct gathering *g, uint32_t fd)
{
	if (g->files_sent == TRANSACTION_MAX_FILES || fcntl((int)fd, F_GETFD) < 0)
		return;
	g->files_sent++;
	g->files.numbers[g->files_waiting++] = (int)fd;
	if (g->files_waiting == FRAME_MAX_FILES)
		flush_files(g);
}

/* Copies the object at `index` of the offsets, if `size` bytes of it are in the data. */
static bool object_at(const struct gathering *g, uint64_t index, void *object, size_t size)
{
	uint64_t offset;

	if (index >= g->source->offsets_size / 8)
		return false;
	memcpy(&offset, g->offsets + 8 * index, 8);
	if (offset > g->source->data_size || g->source->data_size - offset < size)
		return false;
	memcpy(object, g->data + offset, size);
	return true;
}

static bool gather_buffer(struct gathering *g, const struct binder_buffer_object *buffer)
{
	if (buffer->length > (size_t)(g->extra_end - g->extra))
		return true;
	char *to = g->extra;

	g->extra += ALIGN8(buffer->length);
	return copy_from_caller(to, buffer->buffer, buffer->length, g->guarded);
}

static bool gather_fd_array(struct gathering *g, const struct binder_fd_array_object *array)
{
	struct binder_buffer_object parent;

	if (!object_at(g, array->parent, &parent, sizeof parent) ||
	    parent.hdr.type != BINDER_TYPE_PTR || array->num_fds > TRANSACTION_MAX_FILES ||
	    array->parent_offset > parent.length ||
	    4 * array->num_fds > parent.length - array->parent_offset)
		return true;
	for (uint64_t i = 0; i < array->num_fds; i++) {
		uint32_t fd;

		if (!copy_from_caller(&fd, parent.buffer + array->parent_offset + 4 * i, 4, g->guarded))
			return false;
		add_file(g, fd);
	}
	return true;
}

static bool gather_object(struct gathering *g, uint64_t index)
{
	union {
		struct binder_object_header header;
		struct binder_fd_object file;
		struct binder_buffer_object buffer;
		struct binder_fd_array_object array;
	} object;

	if (!object_at(g, index, &object, sizeof object.file))
		return true;
	if (object.header.type == BINDER_TYPE_FD)
		add_file(g, object.file.fd);
	if (object.header.type == BINDER_TYPE_PTR && object_at(g, index, &object, sizeof object.buffer))
		return gather_buffer(g, &object.buffer);
	if (object.header.type == BINDER_TYPE_FDA && object_at(g, index, &object, sizeof object.array))
		return gather_fd_array(g, &object.array);
	return true;
}

int payload_gather(char *to, const struct binder_transaction_data_sg *transaction, int socket,
		   bool guarded)
{
	const struct binder_transaction_data *source = &transaction->transaction_data;
	struct gathering g;
	bool readable;

	g.source = source;
	g.data = to;
	g.offsets = to + ALIGN8(source->data_size);
	g.extra = g.offsets + ALIGN8(source->offsets_size);
	g.extra_end = g.extra + ALIGN8(transaction->buffers_size);
	g.socket = socket;
	g.send_error = 0;
	g.guarded = guarded;
	g.files_sent = g.files_waiting = 0;
	/* What an earlier transaction left here must not reach this one's receiver. */
	memset(g.extra, 0, (size_t)(g.extra_end - g.extra));
	readable = copy_padded(g.data, source->data.ptr.buffer, source->data_size, guarded) &&
		   copy_padded(g.offsets, source->data.ptr.offsets, source->offsets_size, guarded);
	for (uint64_t index = 0; readable && index < source->offsets_size / 8; index++)
		readable = gather_object(&g, index);
	flush_files(&g);
	return readable ? g.send_error : -EFAULT;
}
