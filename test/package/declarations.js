// Reads what the built declarations export.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { parseSync } from 'rolldown/utils';

const KINDS = {
  ClassDeclaration: 'class',
  TSDeclareFunction: 'function',
  TSInterfaceDeclaration: 'interface',
  TSTypeAliasDeclaration: 'type',
  VariableDeclarator: 'const',
};
const parsed = new Map();

function statementsOf(file) {
  if (!parsed.has(file)) parsed.set(file, parseSync(file, readFileSync(file, 'utf8')).program.body);
  return parsed.get(file);
}

const beside = (file, { value }) => resolve(file, '..', value.replace(/\.js$/, '.d.ts'));
const declared = (node) => node?.declarations ?? (node?.id ? [node] : []);

/** Follows a name through imports and re-exports. One from another package, or from the language, is not found. */
function find(file, name) {
  for (const statement of statementsOf(file)) {
    const node = declared(statement.declaration ?? statement).find(({ id }) => id.name === name);
    if (node) return { file, node };
    const link = statement.specifiers?.find(({ exported, local }) => (exported ?? local).name === name);
    if (link && statement.source?.value.startsWith('.'))
      return find(beside(file, statement.source), (link.imported ?? link.local).name);
  }
}

function memberName({ key, kind, optional, static: isStatic, type }) {
  const isCalled = /Method/.test(type) && kind !== 'get' && kind !== 'set';
  return `${isStatic ? 'static ' : ''}${key.name ?? key.value}${optional ? '?' : ''}${isCalled ? '()' : ''}`;
}

/** A member that holds an instance of a class, such as `authority.anchors`, offers that class's members too. */
function withParts(file, member) {
  const name = member.typeAnnotation?.typeAnnotation.typeName?.name;
  const found = member.type === 'PropertyDefinition' && name && find(file, name);
  const parts = found?.node?.type === 'ClassDeclaration' ? membersOf(found.file, found.node) : [];
  return [memberName(member), ...parts.map((part) => `${member.key.name}.${part}`)];
}

/** The members of a type, or the words of a union, also those that it inherits or picks. */
function membersOf(file, node) {
  const { type, typeArguments } = node;
  const all = (nodes) => nodes.flatMap((inner) => membersOf(file, inner));
  if (type === 'TSTypeAliasDeclaration' || type === 'TSParenthesizedType')
    return membersOf(file, node.typeAnnotation);
  if (node.types) return all(node.types);
  if (type === 'TSLiteralType') return [JSON.stringify(node.literal.value)];
  const own = node.members ?? node.body?.body;
  if (own) {
    const shown = own.filter(
      ({ key, accessibility }) => key && key.type !== 'PrivateIdentifier' && accessibility !== 'private',
    );
    return [
      ...all(node.extends ?? (node.superClass ? [node.superClass] : [])),
      ...shown.flatMap((member) => withParts(file, member)),
    ];
  }
  const { name } = node.typeName ?? node.expression ?? node;
  if (name === 'Pick' || name === 'Omit') {
    const [members, keys] = typeArguments.params.map((inner) => membersOf(file, inner));
    return members.filter((member) => keys.includes(`"${/\w+/.exec(member)}"`) === (name === 'Pick'));
  }
  if (name === 'Record') return membersOf(file, typeArguments.params[0]).map((key) => key.slice(1, -1));
  if (name === 'Readonly') return all(typeArguments.params);
  const found = name && find(file, name);
  return found ? membersOf(found.file, found.node) : [];
}

/** One line for each export of an entry point, with a line for each of its members below it. */
export function exportsOf(file) {
  const names = statementsOf(file).flatMap((statement) => {
    if (statement.type === 'ExportAllDeclaration') throw new Error(`${file} must name what it exports`);
    if (statement.type !== 'ExportNamedDeclaration') return [];
    return [
      ...declared(statement.declaration).map(({ id }) => [id.name, false]),
      ...statement.specifiers.map(({ exported, exportKind }) => [
        exported.name,
        [exportKind, statement.exportKind].includes('type'),
      ]),
    ];
  });
  return [...new Map(names.sort())].flatMap(([name, isTypeOnly]) => {
    const { file: home, node } = find(file, name);
    const kind = KINDS[node.type];
    const members = ['function', 'const'].includes(kind) ? [] : [...new Set(membersOf(home, node))].sort();
    return [
      `${isTypeOnly && kind === 'class' ? 'type of class' : kind} ${name}`,
      ...members.map((member) => `  ${member}`),
    ];
  });
}
