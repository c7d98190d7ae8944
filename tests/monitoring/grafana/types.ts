import type {Dashboard} from '@grafana/schema';
import type {Options as Stat} from '@grafana/schema/dist/esm/raw/composable/stat/panelcfg/x/StatPanelCfg_types.gen';
import type {Options as Timeseries} from '@grafana/schema/dist/esm/raw/composable/timeseries/panelcfg/x/TimeSeriesPanelCfg_types.gen';

// The same type with each enum as its strings, which is how JSON has them.
type Plain<T> = unknown extends T ? T : T extends string ? `${T}` : T extends object ? {[K in keyof T]: Plain<T[K]>} : T;
