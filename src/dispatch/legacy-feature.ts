/** A protocol, or one version of it, that the migration report counts among what a fleet should leave behind. */
export interface LegacyFeature {
  /** Its group in the report is `legacy:NAME`. */
  readonly name: string;
  readonly label: string;
  /** As a request's `Origin` has them. Without a version, all count. */
  readonly protocol: string;
  readonly version?: string;
}
