// What each entry exports, read from the emitted .d.ts files, and every type of ours that those declarations lead to.
import { readFileSync } from 'node:fs';
import { resolve, sep } from 'node:path';
import { SyntaxKind } from 'typescript/ast';
import { API, ModuleKind, SymbolFlags } from 'typescript/sync';

// In lower case, since the compiler folds paths where the file system does.
const DIST = (resolve('dist') + sep).toLowerCase();
const NAMED =
  SymbolFlags.Class |
  SymbolFlags.Interface |
  SymbolFlags.TypeAlias |
  SymbolFlags.Enum |
  SymbolFlags.Function |
  SymbolFlags.Variable;

const byName = (a, b) => (a.name < b.name ? -1 : Number(a.name > b.name));

export function publicTypes() {
  const files = Object.entries(JSON.parse(readFileSync('package.json', 'utf8')).exports)
    .filter(([, { types }]) => types)
    .map(([path, { types }]) => ({ name: `millpond${path.slice(1)}`, file: resolve(types) }));
  const api = new API();
  try {
    const program = api.createProgram(
      files.map(({ file }) => file),
      { module: ModuleKind.NodeNext, strict: true, types: ['node'] },
    );
    return survey(program.getProject(), files);
  } finally {
    api.close();
  }
}

function survey(project, files) {
  const { checker } = project;
  const target = (symbol) => (symbol.flags & SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol);
  const nodesOf = (symbol) => symbol.declarations.map((handle) => handle.resolve(project));
  const declared = (symbol) => nodesOf(symbol).map(textOf).join('\n');

  /** Each exported symbol, with the first entry that has it. */
  const homes = new Map();
  const undocumented = [];
  const entries = files.map(({ name: entry, file }) => {
    const [declarations, shared] = [[], []];
    for (const alias of checker.getExportsOfModule(checker.getSymbolOfSourceFile(file)).toSorted(byName)) {
      const symbol = target(alias);
      const isTypeOnly = symbol.flags & SymbolFlags.Value && nodesOf(alias).some(isTypeOnlyExport);
      const named = `${isTypeOnly ? 'type ' : ''}${symbol.name}${alias.name === symbol.name ? '' : ` as ${alias.name}`}`;
      if (homes.has(symbol)) {
        shared.push({ name: named, from: homes.get(symbol) });
        continue;
      }
      homes.set(symbol, entry);
      declarations.push(
        named === symbol.name
          ? declared(symbol).replace(/^(?=\w)/gm, 'export ')
          : `${declared(symbol)}\nexport { ${named} };`,
      );
      if (!checker.getDocumentationCommentOfSymbol(symbol)) {
        undocumented.push(
          `${alias.name} (${symbol.declarations[0].path.slice(DIST.length).replace(/\.d\.ts$/, '.ts')})`,
        );
      }
    }
    return { name: entry, declarations, shared };
  });

  // The loop also visits what it adds.
  const reached = new Set(homes.keys());
  for (const symbol of reached) {
    for (const found of checker.getSymbolAtLocation(nodesOf(symbol).flatMap(identifiersIn))) {
      const named = found && target(found);
      const isOurs = named?.flags & NAMED && named.declarations[0]?.path.toLowerCase().startsWith(DIST);
      if (isOurs && nodesOf(named)[0].kind !== SyntaxKind.Parameter) reached.add(named);
    }
  }

  const typeNamed = (name) => checker.getDeclaredTypeOfSymbol([...homes.keys()].find((each) => each.name === name));
  return {
    entries,
    unexported: [...reached]
      .filter((symbol) => !homes.has(symbol))
      .toSorted(byName)
      .map(declared),
    undocumented,
    events: checker
      .getPropertiesOfType(typeNamed('StreamingEvents'))
      .map(({ name }) => name)
      .sort(),
    errorCodes: typeNamed('ErrorCode')
      .getTypes()
      .map(({ value }) => value)
      .sort(),
  };
}

function isTypeOnlyExport(node) {
  return node.kind === SyntaxKind.ExportSpecifier && (node.isTypeOnly || node.parent.parent.isTypeOnly);
}

function identifiersIn(node) {
  if (node.kind === SyntaxKind.Identifier) return [node];
  const found = [];
  node.forEachChild((child) => void found.push(...identifiersIn(child)));
  return found;
}

/** Without comments, private parts and file names, none of which can break a user. */
function textOf(node) {
  const whole = node.kind === SyntaxKind.VariableDeclaration ? node.parent.parent : node;
  return whole
    .getSourceFile()
    .text.slice(whole.pos, whole.end)
    .replace(/^\s*\/\*\*[\s\S]*?\*\/\n?/gm, '')
    .replace(/^\s*(#private|private (?!constructor).*);\n/gm, '')
    .replace(/import\(["']\.[^"']*["']\)\./g, '')
    .trim()
    .replace(/^(export )?(declare )?/, '')
    .replace(/^( {4})+/gm, (indent) => indent.slice(indent.length / 2));
}
