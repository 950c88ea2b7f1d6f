/** Markup that is safe to send. Only `html` makes it, so all other text is escaped on its way into a page. */
class Markup {
  constructor(readonly source: string) {}
}

export type Html = Markup;
export type Content = Html | string | number | false | null | undefined | readonly Content[];

function render(content: Content): string {
  if (content instanceof Markup) return content.source;
  if (typeof content === 'string' || typeof content === 'number')
    return String(content).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
  return content ? content.map(render).join('') : '';
}

/** Put a value into an attribute only between quotes. */
export function html(parts: TemplateStringsArray, ...values: Content[]): Html {
  return new Markup(parts.map((part, index) => part + render(values[index])).join(''));
}

type Parameter = string | number | Date | readonly string[] | null | undefined;

export function address(path: string, parameters: Readonly<Record<string, Parameter>>): string {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(parameters)) {
    for (const item of [value ?? []].flat())
      query.append(name, item instanceof Date ? item.toISOString() : String(item));
  }
  return query.size > 0 ? `${path}?${query.toString()}` : path;
}
