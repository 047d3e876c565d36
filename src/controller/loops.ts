/** The edges that lie on a loop, in linear time: those whose ends reach each other (Kosaraju). */
export function edgesOnLoops<Edge, Node>(
  edges: readonly Edge[],
  endsOf: (edge: Edge) => readonly [from: Node, to: Node],
): Edge[] {
  const neighbours = new Map<Node, { next: Node[]; previous: Node[] }>();
  const around = (node: Node): { next: Node[]; previous: Node[] } => {
    const found = neighbours.get(node) ?? { next: [], previous: [] };
    neighbours.set(node, found);
    return found;
  };
  for (const [from, to] of edges.map(endsOf)) {
    around(from).next.push(to);
    around(to).previous.push(from);
  }

  const seen = new Set<Node>();
  const finished: Node[] = [];
  const visit = (node: Node): void => {
    if (seen.has(node)) return;
    seen.add(node);
    for (const next of around(node).next) visit(next);
    finished.push(node);
  };
  for (const node of neighbours.keys()) visit(node);

  const groups = new Map<Node, Node>();
  const assign = (node: Node, group: Node): void => {
    if (groups.has(node)) return;
    groups.set(node, group);
    for (const previous of around(node).previous) assign(previous, group);
  };
  for (const node of finished.reverse()) assign(node, node);

  return edges.filter((edge) => {
    const [from, to] = endsOf(edge);
    return groups.get(from) === groups.get(to);
  });
}
