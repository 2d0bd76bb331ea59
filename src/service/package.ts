/** The package's folder. This file is as deep as the bundle, so the path holds from both. */
export const PACKAGE = new URL('../../', import.meta.url);
