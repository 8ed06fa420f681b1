// The parts of the API's answers that type-checked files read. `/docs` has the whole.

export type Recipe = Record<string, any>;

export interface Metadata {
  name?: string | null;
  longitude_deg?: number | null;
}

interface Progress {
  id: number;
  recipe: Recipe;
  requested: Recipe;
  bins: number | null;
  profiles_total: number;
  profiles_fitted: number;
  profiles_failed: number;
  stored_bytes: number;
}

export interface Analysis extends Progress {
  acquisition_id: number;
  recipe_id: number | null;
  state: string;
  created_at: string;
  warnings: string[];
  error: string | null;
}

/** An analysis, or a campaign's recipe seen as one. */
export interface Results extends Progress {
  key: string; // Its part of the page's address
  path: string;
  query: { recipe_id?: number };
  identity: string;
  state: string;
  appending: boolean; // Profiles are being added, and only after the last
  warnings: string[];
  error: string | null;
}

export interface Input {
  label: string;
  files: number;
  channels: { name: number | string; label: string; counting: boolean; twin: string | null }[];
  recipe_fields: string[];
  auto_deadtime: boolean;
  append: boolean;
}

export interface Acquisition {
  id: number;
  state: string;
  source: { kind: string; speed?: number | null };
  created_at: string;
  started_at: string | null;
  metadata: Metadata;
  input: Input;
  duration_s: number | null;
  recorded_s: number;
  rates: { records_hz: number };
  warnings: string[];
  analyses: Analysis[];
}

export interface CampaignRecipe extends Progress {
  active: boolean;
  catching_up: boolean;
  analyses: number;
  analyses_running: number;
}

export interface Campaign {
  id: number;
  state: "running" | "down" | "stopped";
  resume: boolean;
  source: { kind: string; speed?: number | null };
  metadata: Metadata;
  created_at: string;
  started_at: string | null;
  duration_s: number;
  acquisitions: number;
  recorded_s: number;
  raw_bytes: number;
  records: number;
  recipes: CampaignRecipe[];
}

export interface Twin {
  channel: string;
  merge_channel: string;
  deadtime_s: number;
  deadtime_uncertainty_s: number;
  merge_lag_s: number;
  merge_gain: number | null;
  merge_gain_uncertainty: number | null;
  offset_mv: number | null;
}

export interface Status {
  disk_free_bytes: number;
  disk_reserve_bytes: number;
  raw_bytes: number;
  results_bytes: number;
  retention: Record<"days" | "bytes" | "raw_days" | "raw_bytes", number | null>;
}

export interface Schema {
  $ref?: string;
  anyOf?: Schema[];
  type?: string;
  enum?: string[];
  const?: string;
  prefixItems?: Schema[];
  properties?: Record<string, Schema>;
  default?: unknown;
  description?: string;
}
