export const KIB = 1024;
export const MIB = 1024 * KIB;

// docs/errors.md states these. Sizes are of the encoded form, so each is well above its round figure of use.
export const KEY_BYTES_MAX = 256 * KIB;
export const VALUE_BYTES_MAX = 64 * MIB;
export const RECORD_BYTES_MAX = 32 * MIB;
/** The records of one `storeAll` call or one `queueStream` batch, which are logged as a unit. */
export const BLOCK_BYTES_MAX = 256 * MIB;
export const DEPTH_MAX = 500;
export const NAME_LENGTH_MAX = 200;
