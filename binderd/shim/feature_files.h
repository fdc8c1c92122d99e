/* /dev/binderfs/features is the folder features/ beside this library. Its files belong to whoever
 * installed them, so it is for the hooks to make them read-only. None of this needs the guard. */
#ifndef SHIM_FEATURE_FILES_H
#define SHIM_FEATURE_FILES_H

/* What stands for `path`, or NULL if that is neither the folder nor a name in it. */
const char *feature_file(const char *path);

#endif
