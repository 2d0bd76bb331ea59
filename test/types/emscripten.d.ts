// PGlite's declarations use these names without depending on the package that declares them.
declare namespace Emscripten {
  type FileSystemType = object;
}
declare const FS: object;
type EmscriptenModule = Record<never, never>;
