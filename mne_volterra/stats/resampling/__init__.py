"""The engine of every test.

    values by unit -> scope -> draws -> statistic -> correction -> p

``core.folds.units`` cuts a recording into units. ``scope`` and ``maps`` choose and
combine the channels and times, ``draws`` makes the resamples, ``statistics`` gives t
for a batch of them, and ``correction`` ranks the data among them, by t or by its
``clusters``. ``engine.run`` joins the last three.
"""
